"""The base class of the requests that the rules pass to their jobs."""

from typing import TYPE_CHECKING

from pydantic import BaseModel, ConfigDict

from tvhte.report.folders import Folders

if TYPE_CHECKING:
    from tvhte.files.download import Downloader


class Request(BaseModel):
    """Everything that a job's outputs depend on, apart from its input files.

    The request is a parameter of the job's rule, so a change to it reruns the job.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", ser_json_inf_nan="constants")

    folders: Folders

    def run(self) -> str:
        """Write the files, and say in a few words what was done."""
        raise NotImplementedError

    def run_with(self, downloader: "Downloader") -> str:
        """Run with a downloader.

        The downloader is not part of the request, so that changing a time-out reruns nothing.
        """
        return self.run()

    def as_arguments(self) -> list[str]:
        return [f"{self.__module__}:{type(self).__name__}", self.model_dump_json()]
