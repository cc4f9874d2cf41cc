"""What is needed to get the same numbers again."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import yaml

from survpipe.reports.inputs import StoredAnalysis

Entry = tuple[str, str]

_ROLES = ("group", "strata", "cluster", "id", "weight")


def provenance_entries(provenance: Mapping[str, Any], analyses: Sequence[StoredAnalysis]) -> list[Entry]:
    """Names and values. Settings are in YAML's flow style, to be pasted into a config."""
    source = provenance.get("input") or {}
    entries = [
        ("Input file", source.get("file")),
        ("SHA-256", source.get("sha256")),
        *((f"SHA-256 of {each['file']}", each["sha256"]) for each in source.get("further_files", ())),
        ("Settings", flow_style(provenance.get("settings"))),
        ("Seed", provenance.get("seed")),
    ]
    versions = provenance.get("versions") or {}
    for stored in analyses:
        options = stored.result.options if stored.result else stored.provenance.get("options") or {}
        seed = stored.provenance.get("seed")
        call = {"method": stored.method, **options, **({} if seed is None else {"seed": seed})}
        text = flow_style(stored.provenance.get("function", call))
        own = stored.provenance.get("versions") or {}
        versions = {**own, **versions}
        if differing := {name: version for name, version in own.items() if versions[name] != version}:
            text += f", computed with {_versions(differing)}"
        entries.append((f"Analysis {stored.name}", text))
    entries.append(("Software", _versions(versions)))
    return [(name, str(value)) for name, value in entries if value not in (None, "")]


def flow_style(settings: Mapping[str, Any] | None) -> str:
    """Options that were never set are left out, but null is a choice for a role."""
    chosen = {
        key: value for key, value in (settings or {}).items() if key in _ROLES or value not in (None, [], {})
    }
    plain = json.loads(json.dumps(chosen, default=str))
    return (
        yaml.safe_dump(
            plain, default_flow_style=True, sort_keys=False, allow_unicode=True, width=10**9
        ).strip()
        if plain
        else ""
    )


def _versions(versions: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} {version}" for name, version in versions.items())
