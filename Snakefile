"""The survpipe DAG. `snakemake --cores N` runs the examples; `--configfile FILE` runs FILE instead."""

from pathlib import Path

from snakemake.utils import min_version

from survpipe.pipeline.jobs.dag import Dag

min_version("9.20")

dag = Dag(workflow, config, default_config=Path(workflow.basedir, "config", "config.yaml"))
layout = dag.layout


include: "workflow/rules/common.smk"
include: "workflow/rules/ingest.smk"
include: "workflow/rules/censoring.smk"
include: "workflow/rules/analyses.smk"
include: "workflow/rules/studies.smk"
include: "workflow/rules/reports.smk"


onstart:
    dag.start()


rule all:
    default_target: True
    input:
        layout.index,
        rules.verdict.output,
