rule dataset_report:
    """Write a dataset's page, its figures, its tables as CSV, and its Word and Excel files."""
    input:
        observations=rules.censor.output.observations,
        results=dag.results_of,
    output:
        page=report(layout.dataset_report("{dataset}"), category="Datasets", labels={"dataset": "{dataset}"}),
        documents=dag.plan.documents(layout.dataset_report("{dataset}")),
    log:
        layout.log("dataset_report", "{dataset}"),
    resources:
        mem_mb=memory(20),
        runtime=minutes(30),
    params:
        task=dag.task,
    run:
        dag.run("survpipe.pipeline.jobs.reports:dataset_report", params.task, input, log)


rule study_report:
    """Write a study's page, its figures, its tables as CSV, and its Word and Excel files."""
    input:
        summary=rules.summarise.output.summary,
        performance=rules.summarise.output.performance,
    output:
        page=report(layout.study_report("{study}"), category="Studies", labels={"study": "{study}"}),
        documents=dag.plan.documents(layout.study_report("{study}")),
    log:
        layout.log("study_report", "{study}"),
    resources:
        mem_mb=memory(20),
        runtime=minutes(30),
    params:
        task=dag.task,
    run:
        dag.run("survpipe.pipeline.jobs.reports:study_report", params.task, input, log)


rule index:
    """Write the page that leads to all the others."""
    input:
        pages=dag.pages,
    output:
        page=layout.index,
    log:
        layout.log("index"),
    localrule: True
    params:
        task=dag.task,
    run:
        dag.run("survpipe.pipeline.jobs.reports:index", params.task, input, log)


rule verdict:
    """Fail if any result is a failure. Until here, failures are stored, so that the reports can show them."""
    input:
        rules.index.output.page,
    output:
        layout.verdict,
    log:
        layout.state("verdict.log"),
    retries: 0
    localrule: True
    run:
        dag.judge(output, log)
