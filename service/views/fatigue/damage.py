"""The fatigue damage of a drive's shaft."""

from typing import Any

from pydantic import BaseModel, Field

from drivetrain.description import Shaft
from drivetrain.description.shaft import Method
from drivetrain.fatigue import life, usage
from drivetrain.fatigue.ledger import Book
from drivetrain.fatigue.planes import ANGLES_DEG, METHODS, governing, sums_of
from drivetrain.health.effects import life_sources
from ingest.pipeline.summary import DriveSummary
from service.views.fatigue.noise import LifeNoise, reason_and_noise
from service.views.health import ChannelFault, blinding_fault
from service.views.scope import NotFound, Scope
from service.views.shapes import Time
from storage.tables import records

GAPS_SHOWN = 100


class MethodDamage(BaseModel):
    damage: float = Field(description="Miner's sum: 1 is the whole life. Open cycles and prior damage are included.")
    closed_damage: float = Field(description="Of the measured closed cycles alone.")
    coverage_pct: float = Field(description="The share of the time from `since` to `until` that the damage covers.")
    life_years: float | None = Field(description="Null when it cannot be told.")
    life: str = Field(description="The life in words.")
    reason: str = Field(description="Why there is no life, or else what it rests on.")
    provisional: bool
    at_most: bool = Field(False, description="The life rests on clipped samples or misses the starts: it is shorter.")
    cracked: bool = Field(False, description="An inspection has found a crack, so the life no longer applies.")
    blind: ChannelFault | None = Field(None, description="While set, nothing is counted: the figures are from before.")
    noise: LifeNoise | None = Field(None, description="Set while a gauge's noise shortens the life, as `reason` says.")


class Gap(BaseModel):
    time: Time
    end: Time
    samples: int


class LedgerDamage(BaseModel):
    number: int
    since: Time | None
    until: Time | None
    damage: float
    shaft: dict[str, Any] = Field(description="The data that this part of the damage was counted with.")


class Damage(MethodDamage):
    method: Method
    methods: dict[Method, MethodDamage]
    critical_plane_deg: int
    prior_damage: float
    since: Time | None
    until: Time | None
    samples: int = Field(description="Samples of each channel, committed so far.")
    gaps: list[Gap] = Field(description=f"The latest {GAPS_SHOWN}, newest first.")
    gap_count: int
    lost_samples: int
    capped_cycles: int = Field(description="Cycles so large that each was booked as damage 1. Check the gauge.")
    residue_overflows: int
    ledgers: list[LedgerDamage] = Field(description="More than one if the shaft's data have been changed.")


def shaft_of(scope: Scope, mill: str, drive: str) -> tuple[Shaft, Book]:
    book = scope.summary(mill, drive).book
    shaft = scope.mill(mill).drives[drive].pinion_shaft
    if shaft is None:
        raise NotFound(f"drive {drive} of {mill} has no pinion_shaft in the configuration, so no fatigue is counted")
    return shaft, book


def method_damage(method: Method, summary: DriveSummary) -> MethodDamage:
    book = summary.book
    wear = life.Wear.of(method, book)
    left, total = life.remaining_life(wear, book), wear.total
    reason, noise = reason_and_noise(left, method, summary)
    return MethodDamage(
        damage=book.prior_damage + governing(method, wear.damage, wear.tension_plane),
        closed_damage=governing(method, usage.damage_of(total), wear.tension_plane),
        coverage_pct=life.coverage_pct(method, total),
        life_years=left.years,
        life=left.text,
        reason=reason,
        noise=noise,
        provisional=left.provisional,
        at_most=left.at_most,
        cracked=left.cracked,
        blind=blinding_fault(summary.faults, *life_sources(method)),
    )


def damage_view(scope: Scope, mill: str, drive: str) -> Damage:
    shaft, book = shaft_of(scope, mill, drive)
    summary, damage = scope.summary(mill, drive), book.damage
    methods = {method: method_damage(method, summary) for method in METHODS}
    gaps = records.read(scope.connection, scope.drive_id(mill, drive), "gap", limit=GAPS_SHOWN)
    ledgers = [
        LedgerDamage(
            number=ledger.number,
            since=ledger.since,
            until=ledger.until,
            damage=governing(shaft.method, book.damage_in(ledger), book.tension_plane),
            shaft=ledger.shaft,
        )
        for ledger in book.ledgers
    ]
    return Damage(
        **dict(methods[shaft.method]),
        method=shaft.method,
        methods=methods,
        critical_plane_deg=ANGLES_DEG[int(sums_of("critical_plane", damage, book.tension_plane).sum(axis=1).argmax())],
        prior_damage=book.prior_damage,
        since=min((ledger.since for ledger in ledgers if ledger.since is not None), default=None),
        until=max((ledger.until for ledger in ledgers if ledger.until is not None), default=None),
        samples=summary.samples,
        gaps=[Gap(**gap.data) for gap in gaps],
        gap_count=summary.gaps,
        lost_samples=summary.lost_samples,
        capped_cycles=usage.capped_cycles(book.total),
        residue_overflows=int(book.total[usage.OVERFLOWS]),
        ledgers=ledgers,
    )
