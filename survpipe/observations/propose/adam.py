"""What CDISC's ADaM standard settles about a time-to-event table (ADTTE) and its subjects' table (ADSL)."""

import re
from collections.abc import Iterable

import pandas as pd

from survpipe.core.errors import listing
from survpipe.observations.labels import label_text
from survpipe.observations.propose.choices import Choice, Proposal

# The planned treatment comes before the actual one, as efficacy is analysed by intention to treat.
_TREATMENTS = ("TRTP", "TRT01P", "ARM", "TRTPN", "TRT01PN", "TRTA", "TRT01A", "ACTARM", "TRTAN", "TRT01AN")
_FULL_POPULATIONS = ("ITTFL", "FASFL", "RANDFL")
_OTHER_POPULATIONS = ("MITTFL", "PPROTFL", "PPSFL", "EFFFL", "EVALFL", "SAFFL", "COMPLFL")
# The surest first, as both arms may have standard care.
_CONTROLS = (r"\b(placebo|pbo|sham|vehicle|control)\b", r"\b(obs|observation|standard|soc)\b")


def time_and_status(frame: pd.DataFrame) -> list[str]:
    """AVAL and CNSR, or nothing if this is no time-to-event table."""
    names = _named(frame, ["AVAL", "CNSR"])
    return names if len(names) == 2 else []


def refine_for_adam(proposal: Proposal, frame: pd.DataFrame, is_pair: bool) -> None:
    """`frame` has the columns of ADSL too, where that is joined."""
    # A row is one subject, and the other numbers are covariates.
    proposal.roles.pop("count", None)
    subject = _named(frame, ["USUBJID", "SUBJID"])[:1]
    if subject:
        proposal.roles["id"] = Choice(subject[0], "The subject.")
    _choose_treatment(proposal, frame)
    if strata := [name for name in frame if re.fullmatch(r"STRAT(A|\d*)R?|STRATF?\d+", name.upper())]:
        remark = "CONFIRM: to stratify rank tests and Cox models as the randomisation was."
        proposal.roles["strata"] = Choice(strata, remark, active=False)
    _choose_endpoints(proposal, frame, is_pair)
    _choose_rows(proposal, frame, subject)


def _named(frame: pd.DataFrame, wanted: Iterable[str]) -> list[str]:
    """The frame's own spelling of those that it has, as R and Python users often write them in lower case."""
    names = {name.upper(): name for name in frame}
    return [names[name] for name in wanted if name in names]


def _choose_treatment(proposal: Proposal, frame: pd.DataFrame) -> None:
    if not (treatments := [name for name in _named(frame, _TREATMENTS) if frame[name].nunique() > 1]):
        return
    proposal.choose("group", treatments)
    group = treatments[0]
    arms = frame[group].dropna().unique().tolist()
    named = ([arm for arm in arms if re.search(words, label_text(arm).lower())] for words in _CONTROLS)
    if len(controls := next(filter(None, named), [])) == 1:
        remark = "CONFIRM: the arm with which the others are compared."
        proposal.keys["order"] = Choice({group: controls}, remark)
    else:
        remark = f"CONFIRM: name the arm with which the others are compared, of {listing(sorted(arms))}."
        proposal.keys["order"] = Choice({group: [min(arms)]}, remark, active=False)


def _choose_endpoints(proposal: Proposal, frame: pd.DataFrame, is_pair: bool) -> None:
    """With its ADSL, the table is taken for a whole trial's. Alone, its first endpoint is the start."""
    if "include" not in proposal.keys:
        return
    (name,) = proposal.keys["include"].value[0]
    remark = "To analyse every endpoint, use this and take the endpoint out of `include`."
    if is_pair:
        del proposal.keys["include"]
        endpoints = listing(frame[name].dropna().unique().tolist())
        remark = f"CONFIRM: every analysis is run for each endpoint: {endpoints}."
    proposal.keys["for_each"] = Choice(name, remark, active=is_pair)


def _choose_rows(proposal: Proposal, frame: pd.DataFrame, subject: list[str]) -> None:
    """All conditions share one item of `include`, since a row need match only one of several items."""
    kept: dict[str, object] = {}
    remarks = []
    endpoint = _named(frame, ["PARAMCD", "PARAM"])[:1]
    if one_endpoint := proposal.keys.pop("include", None):
        kept, remarks = dict(one_endpoint.value[0]), [one_endpoint.remark]
    flags = [name for name in _named(frame, _FULL_POPULATIONS + _OTHER_POPULATIONS) if _is_set(frame[name])]
    if flags and flags[0].upper() in _FULL_POPULATIONS:
        kept[flags[0]] = "Y"
    if flags:
        rows = [f"{name} ({frame[name].eq('Y').sum():,})" for name in flags]
        counted = f"Of {len(frame):,} rows, these flags are Y in: {listing(rows)}."
        remarks.append(f"CONFIRM: the analysis population. {counted}")
    if subject and frame.duplicated(subject + endpoint).any():
        chosen = [name for name in _named(frame, ["ANL01FL"]) if _is_set(frame[name])]
        kept |= dict.fromkeys(chosen, "Y")
        remarks.append(
            "CONFIRM: some subjects have several rows for one endpoint. Keep one of each, such as one "
            "assessor's, by a further condition in this item."
        )
    if remarks:
        suggestion = {flags[0] if flags else "ANL01FL": "Y"}
        proposal.keys["include"] = Choice([kept or suggestion], "\n".join(remarks), active=bool(kept))


def _is_set(flag: pd.Series) -> bool:
    return bool(flag.astype("str").eq("Y").any())
