rule ingest:
    """Read a dataset's file into a typed table, and beside it each joined or updating file."""
    input:
        data=dag.data_files,
    output:
        records=layout.records("{dataset}"),
    log:
        layout.log("ingest", "{dataset}"),
    resources:
        mem_mb=memory_to_read,
        runtime=minutes(20),
    params:
        task=dag.task,
    run:
        dag.run("survpipe.pipeline.jobs.datasets:ingest", params.task, input, log)
