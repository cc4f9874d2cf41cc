rule analyse:
    """Run one analysis. Its tables go beside the summary."""
    input:
        observations=rules.censor.output.observations,
        model=dag.given_fit,
        modules=dag.analysis_modules,
    output:
        summary=layout.summary("{dataset}", "{analysis}"),
    log:
        layout.log("analyse", "{dataset}", "{analysis}"),
    wildcard_constraints:
        dataset=one_of(dag.datasets(with_named_analyses=True)),
    resources:
        mem_mb=memory(20),
        runtime=minutes(60),
    params:
        task=dag.task,
    run:
        dag.run("survpipe.pipeline.jobs.datasets:analyse", params.task, input, log)


rule analyse_by_default:
    """Choose and run analyses in one job, since which ones suit a dataset is known only once it is read."""
    input:
        observations=rules.censor.output.observations,
    output:
        chosen=layout.chosen_analyses("{dataset}"),
    log:
        layout.log("analyse_by_default", "{dataset}"),
    wildcard_constraints:
        dataset=one_of(dag.datasets(with_named_analyses=False)),
    resources:
        mem_mb=memory(20),
        runtime=minutes(60),
    params:
        task=dag.task,
    run:
        dag.run("survpipe.pipeline.jobs.datasets:analyse_by_default", params.task, input, log)


rule default_result:
    """Let a user's rule ask for a summary that analyse_by_default writes."""
    input:
        chosen=rules.analyse_by_default.output.chosen,
    output:
        summary=layout.summary("{dataset}", "{analysis}"),
    wildcard_constraints:
        dataset=one_of(dag.datasets(with_named_analyses=False)),
