"""What a rule hands to its job."""

from typing import TYPE_CHECKING

from pydantic import BaseModel, ConfigDict

from tvhte.report.folders import Folders

if TYPE_CHECKING:
    from tvhte.files.download import Downloader


class Request(BaseModel):
    """All that a job's files depend on, beside its inputs. A change to it reruns the job."""

    model_config = ConfigDict(frozen=True, extra="forbid", ser_json_inf_nan="constants")

    folders: Folders

    def run(self) -> str:
        """Write the files, and say in a few words what was done."""
        raise NotImplementedError

    def run_with(self, downloader: "Downloader") -> str:
        """How to download is no part of a request, so that a new time-out reruns nothing."""
        return self.run()

    def as_arguments(self) -> list[str]:
        return [f"{self.__module__}:{type(self).__name__}", self.model_dump_json()]
