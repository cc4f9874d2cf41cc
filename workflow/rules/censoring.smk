rule censor:
    """Turn records into lifetimes, and account for each row that is left out."""
    input:
        records=rules.ingest.output.records,
    output:
        observations=layout.observations("{dataset}"),
    log:
        layout.log("censor", "{dataset}"),
    resources:
        mem_mb=memory(15),
        runtime=minutes(20),
    params:
        task=dag.task,
    run:
        dag.run("survpipe.pipeline.jobs.datasets:censor", params.task, input, log)
