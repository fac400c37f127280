"""What a method declares. The pipeline and the test kit act on this alone."""

import dataclasses
import enum


class Kind(enum.Flag):
    """The forms in which a method takes its input."""

    DENSE = enum.auto()
    """A dense `StateSpace`."""
    SPARSE = enum.auto()
    """A large sparse `StateSpace`."""
    SAMPLES = enum.auto()
    """`Samples`. The pipeline samples functions, and models if the method takes nothing else."""
    SURROGATE = enum.auto()
    """An accurate dense model in place of a large sparse one."""
    PARAMETRIC = enum.auto()
    """A `ParametricSystem` only: as samples with SAMPLES, and else with its matrices."""
    SECOND_ORDER = enum.auto()
    """A `SecondOrder` as it was given. The method keeps that structure, and returns one."""


class Step(enum.Flag):
    """What the pipeline does before the method runs, and undoes afterwards."""

    NONE = 0
    STANDARD = enum.auto()
    """Scale the states, absorb E, and split off and keep the polynomial part."""
    STABLE = enum.auto()
    """That, and split off and keep the unstable and marginal poles."""
    CONTINUOUS = enum.auto()
    """Map discrete time to continuous time, and bring the dynamics to about frequency 1."""
    ALL = STANDARD | STABLE | CONTINUOUS
    MODAL = enum.auto()
    """With `Kind.SECOND_ORDER`: go to the undamped modes, the slowest first, so that M = I and the
    rigid modes have no stiffness at all. A large structure is projected. It is not part of ALL."""


class Feature(enum.Flag):
    """Requests that a method can honour, or properties that its results always have."""

    NONE = 0
    STABLE = enum.auto()
    POSITIVE_REAL = enum.auto()
    BOUNDED_REAL = enum.auto()
    MATCH_DC = enum.auto()
    STRICTLY_PROPER = enum.auto()
    BAND = enum.auto()
    WEIGHTS = enum.auto()
    PHYSICS = enum.auto()
    """What `Task.physics` holds, for samples. It is not part of ALL."""
    PASSIVE = POSITIVE_REAL | BOUNDED_REAL
    ALL = PASSIVE | MATCH_DC | STRICTLY_PROPER | BAND | WEIGHTS

    @property
    def words(self) -> list[str]:
        """The features as they are written in messages, such as "match-dc"."""
        return [str(feature.name).lower().replace("_", "-") for feature in self]


@dataclasses.dataclass(frozen=True)
class Capabilities:
    """What a method takes and promises."""

    takes: Kind = Kind.DENSE
    steps: Step = Step.ALL
    accepts: Feature = Feature.NONE
    """The requests that it honours."""
    promises: Feature = Feature.NONE
    """What holds for every result, asked for or not."""
    conic: bool = False
    """Whether it uses the conic solver and the positivity constraint."""
