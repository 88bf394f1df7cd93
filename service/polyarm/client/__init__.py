"""The Python client.

```python
with Client("http://127.0.0.1:8000") as client:
    client.create_model("banner")
    decision = client.select("banner", ["plain", "sale"], context={"device": "phone"})
    client.reward("banner", decision.decision_id, 1)
```
"""

from polyarm.client.clients import AsyncClient, Client
from polyarm.client.errors import (
    ApiError,
    AuthError,
    ConflictError,
    InvalidRequestError,
    NotFoundError,
    PolyarmError,
    TransportError,
    UnavailableError,
)
from polyarm.wire.answers import (
    Change,
    Constraints,
    Decision,
    Estimate,
    Evaluation,
    FilledSlot,
    ImportResult,
    Model,
    Page,
    Progress,
    Projection,
    Receipt,
    Selection,
    Weight,
)
from polyarm.wire.results import (
    ArmResult,
    Difference,
    Lift,
    MetricResult,
    Outlook,
    Results,
    Segment,
)

__all__ = [
    "ApiError",
    "ArmResult",
    "AsyncClient",
    "AuthError",
    "Change",
    "Client",
    "ConflictError",
    "Constraints",
    "Decision",
    "Difference",
    "Estimate",
    "Evaluation",
    "FilledSlot",
    "ImportResult",
    "InvalidRequestError",
    "Lift",
    "MetricResult",
    "Model",
    "NotFoundError",
    "Outlook",
    "Page",
    "PolyarmError",
    "Progress",
    "Projection",
    "Receipt",
    "Results",
    "Segment",
    "Selection",
    "TransportError",
    "UnavailableError",
    "Weight",
]
