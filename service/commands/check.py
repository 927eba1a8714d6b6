"""`millward check`."""

from service.commands.options import Config


def check(config: Config) -> None:
    """Check a configuration, and show the limits and the results that each drive's channels allow."""
    from service.configuration import load_settings
    from service.printing.site import print_site

    print_site(load_settings(config))
