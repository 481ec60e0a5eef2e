"""What a sweep's worker does with one claimed run folder, wherever it runs."""

import math
import traceback

from meta_bench.common.errors import came_through_user_code, describe
from meta_bench.run.folder import RunFolder
from meta_bench.run.rescoring import finish_rescoring
from meta_bench.run.running import Paused, execute


def advance(folder: RunFolder, test: bool, seconds: float = math.inf) -> str | None:
    """Work on the run for about this long, or to its end. Return why it failed, if it did."""
    try:
        execute(folder.config(), folder, resume=True, quiet=True, pause_after=seconds, test=test)
        with folder.locked():
            for rescoring in folder.rescorings if test else ():
                if not rescoring.results.exists():
                    finish_rescoring(folder, rescoring)
    except Paused:
        pass
    except Exception as error:
        if came_through_user_code(error):
            traceback.print_exc()
        return describe(error)
    return None
