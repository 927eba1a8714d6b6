"""What a broker carries, as TOML: the topics in comments, and for each tag an entry to paste."""

from drivetrain.description import Mill
from drivetrain.description.channel import CHANNEL_TYPES, POWER, SPEED, TEMPERATURE
from ingest.gateways.discovery import SeenTag
from service.commissioning.listening import Heard
from service.commissioning.questions import toml_value
from service.printing.terminal import printable

NOTHING_HEARD = (
    "Nothing was heard. A gateway that sends on change may be quiet: listen longer, or restart it meanwhile. "
    "Also check the broker's access list, since Mosquitto grants a subscription that it denies."
)


def print_heard(heard: Heard, name: str, mill: Mill | None, match: str) -> None:
    discovery, wanted = heard.discovery, match.casefold()
    if not heard.topics:
        return _comment(NOTHING_HEARD)
    for topic, count in sorted(heard.topics.items()):
        problem = discovery.problems.get(topic)
        _comment(
            f"{topic}: {count:,} message{'s' * (count > 1)}" + (f". It cannot be read: {problem}" if problem else "")
        )
    tags = [each for each in discovery.tags if any(wanted in text.casefold() for text in each.keys.values())]
    if discovery.is_full:
        _comment(f"There are more tags than the {len(discovery.tags):,} that are kept. Choose some with --topic.")
    if not tags:
        return _comment(f"No tag was found{f' that holds {match!r}' * bool(match)}.")
    channels = [each for drive in mill.drives.values() for each in drive.channels] if mill else list(CHANNEL_TYPES)
    slow = [
        each
        for each in dict.fromkeys(channels)
        if each not in CHANNEL_TYPES or CHANNEL_TYPES[each].quantity in (TEMPERATURE, POWER, SPEED)
    ]
    print()
    _comment("Paste the entries that you need into the configuration, and put one of these in place of each ?:")
    _comment(f"  channel: {', '.join(slow) or 'none, as the mill has no slow channel'}")
    _comment(
        "  state: running, barring, short_circuited, tripped. A bit that comes as 0 and 1 takes state for channel."
    )
    _comment("A gateway that sends on change leaves out what is steady. Listen longer, and restart it meanwhile.")
    for tag in tags:
        print()
        _print_entry(tag, name, mill)
    return None


def _print_entry(tag: SeenTag, name: str, mill: Mill | None) -> None:
    value = "null" if tag.value is None else toml_value(tag.value) if isinstance(tag.value, bool) else f"{tag.value:g}"
    _comment(f"Now {value}{', of bad quality' * (not tag.is_good)}.")
    keys = tag.keys | {"state" if isinstance(tag.value, bool) else "channel": "?"}
    print(f"[[mills.{name}.tags]]")
    for key, text in (keys | ({"drive": "?"} if mill and len(mill.drives) > 1 else {})).items():
        print(f"{key} = {toml_value(text)}")


def _comment(text: str) -> None:
    print(f"# {printable(text)}")
