"""What every reader returns: a `MissionProduct` when it finds files, and a `Recording` when it reads them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NoReturn, TypeAlias

from gpusar.core.acquisition import Acquisition, Burst, Pointing
from gpusar.core.echoes import Echoes
from gpusar.core.layers import Layers
from gpusar.core.orbit import Orbit
from gpusar.core.phase_history import PhaseHistory
from gpusar.core.radar import SPEED_OF_LIGHT
from gpusar.core.slc import Slc
from gpusar.files.members import Member
from gpusar.io.readers.state_vectors import StateVectors
from gpusar.io.readers.time_stamps import TimeStamp
from gpusar.preprocess.repair.alignment import AlignedEchoes, Pulses
from gpusar.runtime.errors import InputError

Given: TypeAlias = Mapping[str, Any]  # the user's settings, by the keys of a scene description

FOCUSED = "it is {}, which is already focused; give the raw (level 0) product"


@dataclass
class Recording:
    """Echoes, and as much of their description as the files give."""

    echoes: Echoes
    settings: dict[str, Any]  # by the keys of a scene description; None where unknown
    notes: list[str] = field(default_factory=list)
    acquisition: Acquisition = field(default_factory=Acquisition)
    # The orbit is read only if the user gives none, so that a damaged orbit can be replaced.
    orbit: Callable[[list[str]], StateVectors | Orbit] | None = None
    velocity: float | None = None  # the effective velocity, used if there is no orbit
    needs_orbit: bool = False  # whether that velocity is good enough only to describe the scene, and not to focus it
    bursts: Sequence[Burst] = ()
    pulse_stretches: Sequence[float] = ()  # each ScanSAR beam's pulse length, over the one in `settings`
    # The notes on malformed values in the files. The error for a missing setting quotes them as its likely cause.
    malformed: Sequence[str] = ()
    parts: Sequence[str] = ()  # If the product gives several images, these are their names for the setting `swath`.
    files: Sequence[Path] = ()  # auxiliary files that were read
    shared: object = None  # what the readings of its parts have in common, which lasts as long as any of them

    @classmethod
    def of(
        cls,
        mission: str,
        channels: Sequence[Pulses],
        epoch: datetime | None,
        settings: dict[str, Any],
        pointing: Pointing,
        notes: list[str],
        stamp: TimeStamp = TimeStamp.INTERVAL,
    ) -> "Recording":
        """Aligns the channels' records on one grid. Their times count from `epoch`."""
        echoes = AlignedEchoes(channels, notes)
        # Transmitters that take turns each send at the PRF of one channel.
        lag = stamp.lag(echoes.window(settings["sampling_rate"]), echoes.prf * (1 + any(echoes.delays)))
        notes += stamp.notes(lag) if epoch else []
        found = {
            "prf": echoes.prf,
            "near_range": echoes.first_sample * SPEED_OF_LIGHT / (2 * settings["sampling_rate"]),
            "start_time": epoch and epoch + timedelta(seconds=echoes.first_time - lag),
            "channels": [pulses.name for pulses in channels],
            "line_times": echoes.line_times,
            "look_side": "right",
        }
        delays = tuple(echoes.delays) if any(echoes.delays) else ()
        acquisition = Acquisition(
            mission,
            pointing,
            channel_delays=delays,
            pulse_offsets=echoes.pulse_offsets,
            stop_and_go=False,
            common_samples=echoes.common_samples,
            decoded=True,
        )
        return cls(echoes, found | settings, notes, acquisition)


@dataclass(frozen=True, eq=False)
class MissionProduct:
    """A product whose files have been found, but not yet read."""

    name: str  # used to name the outputs
    members: Sequence[Member]  # Messages name the first.
    read: Callable[[Given], Recording | PhaseHistory]
    companions: Sequence[Member] = ()  # files that belong to the product, but are not read
    is_refused: bool = False  # If so, `read` only raises an error with the reason.
    is_foreign: bool = False  # If so, it is not raw data, and a search for scenes skips it.
    read_focused: Callable[[Given], Slc | Layers] | None = None  # opens a product that is already focused
    is_folder: bool = False  # whether its folder names it, because each of its files is also a product alone

    @property
    def files(self) -> list[Path]:
        return list(dict.fromkeys(member.container for member in self.members))

    @classmethod
    def refused(cls, members: Sequence[Member], reason: str, *, is_foreign: bool = False) -> "MissionProduct":
        def refuse(_: Given) -> NoReturn:
            raise InputError(reason, members[0].path)

        return cls(members[0].path.stem, members, refuse, is_refused=True, is_foreign=is_foreign)

    @classmethod
    def focused(
        cls, members: Sequence[Member], what: str, read: Callable[[Given], Slc | Layers] | None = None
    ) -> "MissionProduct":
        return replace(cls.refused(members, FOCUSED.format(what), is_foreign=True), read_focused=read)


def required(name: str, value: float | None, given: Given) -> float:
    """Returns the file's `value`, or else the user's setting. The records cannot be laid out without one."""
    if value is None and (value := given.get(name)) is None:
        raise InputError(f"its {name} is blank or damaged; give it, as in --set {name}=VALUE")
    return float(value)


def chosen_parts(names: Sequence[str], wanted: object) -> list[str]:
    """Returns the sub-swaths or vignettes that the setting `swath` names, or all if it is None."""
    if wanted is None:
        return list(names)
    words = [
        str(word).strip().upper() for word in (wanted if isinstance(wanted, list | tuple) else str(wanted).split(","))
    ]
    found = [[name for name in names if word in (name, name.partition("_")[0])] for word in words]
    if not (found and all(found)):
        listing = ", ".join(names) if len(names) < 8 else f"{names[0]} to {names[-1]}"
        raise InputError(f"it has {listing}, not {', '.join(words)}; choose among them with --swath")
    return sorted({name for each in found for name in each})


def chosen_channels(names: Sequence[str], given: Given) -> list[str]:
    wanted = given.get("channels", names)
    wanted = [str(name).strip().upper() for name in (wanted.split(",") if isinstance(wanted, str) else wanted)]
    if not wanted or not set(wanted) <= set(names):
        raise InputError(f"it has the channels {', '.join(names)}, not {', '.join(wanted)}; choose among them")
    return wanted
