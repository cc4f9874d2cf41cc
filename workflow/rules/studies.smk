rule simulate:
    """Draw and analyse one batch of a scenario's replicates."""
    input:
        modules=dag.scenario_modules,
        earlier=dag.earlier_batches,
    output:
        estimates=layout.batch("{study}", "{scenario}", "{start}", "{stop}"),
    log:
        layout.log("simulate", "{study}", "{scenario}-{start}-{stop}"),
    resources:
        mem_mb=memory(),
        runtime=minutes(60),
    params:
        task=dag.task,
    run:
        dag.run("survpipe.pipeline.jobs.studies:simulate", params.task, input, log)


rule summarise:
    """Measure each analysis's performance over all the batches."""
    input:
        batches=dag.batches_of,
    output:
        summary=layout.study_summary("{study}"),
        performance=layout.performance("{study}"),
    log:
        layout.log("summarise", "{study}"),
    resources:
        mem_mb=memory(),
        runtime=minutes(60),
    params:
        task=dag.task,
    run:
        dag.run("survpipe.pipeline.jobs.studies:summarise", params.task, input, log)
