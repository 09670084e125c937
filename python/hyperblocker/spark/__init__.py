"""Blocking and finished answers on Spark, for tables that outgrow one machine."""

from ._version import check_client

check_client()

from ._answer import Answer, dedupe, link  # noqa: E402
from ._block import block  # noqa: E402
from ._evaluate import evaluate  # noqa: E402
from ._learn import learn  # noqa: E402

__all__ = ["Answer", "block", "dedupe", "evaluate", "learn", "link"]
