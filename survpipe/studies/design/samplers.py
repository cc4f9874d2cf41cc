"""The source of replicates that a design asks for."""

from functools import lru_cache

from survpipe.core.errors import InputError
from survpipe.studies.design.generated import GeneratorSampler
from survpipe.studies.design.recurrent import RecurrentSimulator
from survpipe.studies.design.sampler import Sampler
from survpipe.studies.design.settings import Design
from survpipe.studies.design.simulator import Simulator
from survpipe.studies.trials.calendar import TrialSimulator


def sampler_for(design: Design) -> Sampler:
    return _sampler(design.model_dump_json())


@lru_cache(maxsize=64)
def _sampler(text: str) -> Sampler:
    design = Design.model_validate_json(text)
    if design.like:
        from survpipe.studies.design.like import LikeSampler

        _refuse_others(design, "like", "size", "censoring")
        return LikeSampler(design)
    if design.generator:
        _refuse_others(design, "generator", "parameters")
        return GeneratorSampler(design)
    if design.parameters:
        raise InputError("parameters: these are the arguments of a `generator`, and there is none.")
    if design.recurrent:
        return RecurrentSimulator(design)
    return TrialSimulator(design) if design.censoring.cutoff else Simulator(design)


def _refuse_others(design: Design, key: str, *companions: str) -> None:
    for other in sorted(design.model_dump(exclude_defaults=True).keys() - {key, *companions, "fits"}):
        raise InputError(f"{other}: `{key}` takes the place of the design, so remove one of them.")
