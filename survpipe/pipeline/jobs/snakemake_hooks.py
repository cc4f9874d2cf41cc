"""The few things that a Snakefile cannot ask of Snakemake."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from snakemake_interface_executor_plugins.settings import SharedFSUsage

from survpipe.core.errors import InputError
from survpipe.pipeline.config.source import NO_STORAGE, TOP_KEYS, ConfigFile, ConfigSource, ConfigValues
from survpipe.pipeline.storage.files import write_bytes


def config_source(workflow: Any, config: dict[str, Any], default: Path) -> ConfigSource:
    """A file is read by survpipe, whose YAML is stricter than Snakemake's and whose errors give the line."""
    given = list(workflow.overwrite_configfiles)
    if not workflow.modifier.is_main_snakefile() or (not given and {"datasets", "studies"} & set(config)):
        return ConfigValues(config)
    if len(given) > 1:
        raise InputError("Give one --configfile. Configs are not merged.")
    file = Path(given[0]) if given else default
    if ignored := sorted(set(workflow.config_settings.config or {}) & set(TOP_KEYS)):
        raise InputError(f"--config cannot change a config file. Put {', '.join(ignored)} in {file}.")
    return ConfigFile(file)


def refuse_moved_paths(workflow: Any) -> None:
    """Jobs write files beside their declared outputs, which Snakemake would neither move nor upload."""
    storage, paths = workflow.storage_settings, workflow.modifier.path_modifier
    if storage.default_storage_provider or SharedFSUsage.INPUT_OUTPUT not in storage.shared_fs_usage:
        raise InputError(NO_STORAGE)
    if paths.prefix or paths.modifies_prefixes:
        raise InputError("The module takes no `prefix`. Name the folder under `results` in its config.")


def refuse_job_arrays(workflow: Any, rules: Iterable[str]) -> None:
    """The plugin drops the jobs that are ready before a whole array is."""
    listed = getattr(getattr(workflow, "executor_settings", None), "array_jobs", None) or ""
    if {name.strip() for name in listed.replace(";", ",").split(",")} & {"all", *rules}:
        raise InputError(
            "The SLURM plugin's job arrays skip jobs, so survpipe's rules cannot use them. "
            "Leave out --slurm-array-jobs, and raise `batch_size` for fewer jobs."
        )


def is_on_cluster(workflow: Any) -> bool:
    """The executor is not known while the Snakefile is read, but only a remote one keeps `--jobs`."""
    return workflow.resource_settings.nodes is not None


def is_executing(workflow: Any) -> bool:
    """False in a dry run, and for a question such as --dag. Known once Snakemake builds the DAG."""
    return workflow.executor_plugin is not None and not (workflow.dryrun or workflow.touch)


def force(workflow: Any, outputs: Iterable[str]) -> None:
    """Rerun the jobs with these outputs if they are in the DAG. --forcerun would also add them to it."""
    workflow.dag.forcefiles.update(outputs)
    # Files may have been set aside or taken back since Snakemake listed the folders.
    workflow.iocache = type(workflow.iocache)(workflow.iocache.max_wait_time)


def before_first_job(workflow: Any, action: Callable[[list[str]], None]) -> None:
    """Call `action` with the outputs of the jobs that will run. A module's own `onstart` is ignored."""
    earlier = workflow._onstart

    def start(log: Any) -> None:
        earlier(log)
        action([str(file) for job in workflow.dag.needrun_jobs() for file in job.output])

    workflow.onstart(start)


def on_delete_all_output(workflow: Any, action: Callable[[list[str]], None]) -> None:
    """Call `action` with the outputs that --delete-all-output is about to delete.

    Which tables and figures a job writes is not known beforehand, so they cannot be declared. A directory()
    would cover them, but Snakemake would delete the user's files in it too.
    """
    delete = workflow.dag.clean

    async def clean(only_temp: bool = False, dryrun: bool = False) -> None:
        if not (only_temp or dryrun):
            action([str(file) for job in workflow.dag.jobs for file in job.output])
        await delete(only_temp=only_temp, dryrun=dryrun)

    workflow.dag.clean = clean


def freeze_config_files(workflow: Any, folder: Path) -> None:
    """Every queued job reads --configfile anew, and would fail on one that is saved half edited."""
    copies = []
    for number, file in enumerate(map(Path, workflow.overwrite_configfiles)):
        copies.append(folder.absolute() / f"{number}-{file.name}")
        write_bytes(copies[-1], file.read_bytes())
    workflow.config_settings.configfiles = copies
