# The survpipe DAG. `snakemake --cores N` runs the examples; `--configfile FILE` runs FILE instead.
# Another workflow can use it as a module: see docs/workflows.md.

from pathlib import Path

from snakemake.utils import min_version

from survpipe.pipeline.jobs.dag import Dag

min_version("9.20")

dag = Dag(workflow, config, default_config=Path(workflow.basedir, "config", "config.yaml"))
layout = dag.layout


# The default by coming first. With `default_target`, it would displace that of a user's workflow.
rule all:
    input:
        layout.index,
        layout.verdict,


include: "workflow/rules/common.smk"
include: "workflow/rules/ingest.smk"
include: "workflow/rules/censoring.smk"
include: "workflow/rules/analyses.smk"
include: "workflow/rules/studies.smk"
include: "workflow/rules/reports.smk"
