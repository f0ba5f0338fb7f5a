"""Everything that tvhte reads of Snakemake's undocumented attributes. It changes none of them."""

from pathlib import Path
from typing import Any


class Engine:
    """A view of the object that a Snakefile knows as `workflow`."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow
        # These describe the Snakefile that is being read, which may be another workflow's module.
        self.snakefile_folder = Path(str(workflow.current_basedir))
        self.prefix = Path(str(workflow.modifier.modify_path("results", "output"))).parent
        self.skips_configfile = bool(workflow.modifier.skip_configfile)

    @property
    def starting_folder(self) -> Path:
        return Path(self._workflow.rundir)

    @property
    def config_files(self) -> list[Path]:
        """The config files, with those of the command line last, since they override the others."""
        files = (*self._workflow.configfiles, *self._workflow.config_settings.configfiles)
        return [Path(file) for file in files]

    @property
    def given_config(self) -> tuple[list[Path], dict[str, Any]]:
        """What the command line gave as --configfile and as --config."""
        settings = self._workflow.config_settings
        return [Path(file) for file in settings.configfiles], dict(settings.config)

    @property
    def snakefiles(self) -> list[Path]:
        """The main Snakefile, and then the files that it includes."""
        main, *others = (Path(str(file)) for file in self._workflow.included)
        return [main, *filter(Path.is_file, others)]  # A module may come from a URL.

    @property
    def config_folders(self) -> list[Path]:
        return [Path(file).parent for file in self._workflow.configfiles]

    @property
    def may_run_jobs(self) -> bool:
        """Whether this is neither a dry run nor the process that runs one job on a cluster."""
        return self._workflow.is_main_process and not self._workflow.output_settings.dryrun

    @property
    def has_planned(self) -> bool:
        """Whether the jobs were planned in order to run them, and not for a summary or a graph."""
        planned = self._workflow.dag is not None and self._workflow.scheduler is not None
        return planned and self.may_run_jobs

    @property
    def in_conda(self) -> bool:
        methods = self._workflow.deployment_settings.deployment_method
        return any(method.name == "CONDA" for method in methods)

    @property
    def runs_locally(self) -> bool:
        return bool(self._workflow.local_exec)

    @property
    def targets(self) -> list[str]:
        """The rules and files that the command line asks for, once the Snakefile has been read."""
        settings = self._workflow.dag_settings
        return [str(target) for target in settings.targets] if settings else []

    @property
    def forces_all(self) -> bool:
        return bool(self._workflow.dag_settings.forceall)

    def outputs(self) -> set[Path]:
        """Return the outputs of the jobs that the targets need, whether or not they must run."""
        return {Path(str(file)) for job in self._workflow.dag.jobs for file in job.output}

    def pending(self) -> dict[Path, str]:
        """Return the outputs and logs of the jobs that must run and have not finished.

        Each comes with its job's parameter `checksum`, which tells our jobs apart.
        """
        return {
            Path(str(file)): job.params.get("checksum", "")
            for job in self._workflow.dag.needrun_jobs()
            for file in (*job.output, *job.log)
        }

    def logs(self) -> list[Path]:
        return [
            Path(str(file)) for job in self._workflow.dag.jobs if job.output for file in job.log
        ]

    def inputs_of_other_rules(self) -> set[Path]:
        """Return the files that the user's own rules read on the way to ours, and no rule makes."""
        jobs = (x for x in self._workflow.dag.jobs if x.output and not x.params.get("program"))
        return {Path(str(file)) for job in jobs for file in job.input} - self.outputs()

    def rule_that_runs(self, command: str) -> str | None:
        """Return the name that one of our rules has in a workflow that uses ours as a module."""
        return next((rule.name for rule in self._workflow.rules if rule.shellcmd == command), None)

    def can_make(self, path: Path) -> bool:
        """Return whether any rule, ours or the user's, has this file as an output."""
        name = str(path)
        return any(
            rule.is_producer(name)
            for rule in self._workflow.rules
            # Matching wildcards is slow, so the text before them is compared first.
            if any(name.startswith(str(output).partition("{")[0]) for output in rule.output)
        )
