"""How a section names the fit that its analysis was given."""

from survpipe.core.result import Result


def fit_name(result: Result) -> str:
    """'the cox fit trial/adjusted'. A fit that was passed in Python has no name but its method's."""
    method, name = result.summary["model"], result.options["model"]
    return f"the {method} fit" + ("" if name == method else f" “{name}”")
