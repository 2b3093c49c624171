"""A running service as a team, so that the closed loop passes through its transport."""

import json
import os
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from http.client import HTTPConnection, HTTPException
from typing import Any
from urllib.parse import quote, unquote, urlsplit

import numpy as np
import torch
from torch import Tensor

from cacc.env.policy import Policies, Policy, RecurrentPolicy
from cacc.env.task import Task
from cacc.evaluation.policies import ContractPolicy, fill_team
from cacc.support.errors import UserError, suggest
from cacc_serve import Contract, Decision
from cacc_serve.bodies import MAX_BATCH, MAX_BODY_BYTES
from cacc_serve.client import Refused, UdpClient

TIMEOUT_S = 2.0
_NUMBER_BYTES = 26  # the longest that a float32 is in JSON, with its share of the brackets


class Service:
    """`http://HOST:PORT/MODEL` or `udp://HOST:PORT/MODEL`, with the key in CACC_KEY.

    Several models, parted by commas, drive the followers in order. A lone one need not be named.
    """

    def __init__(self, url: str) -> None:
        self._url, self._key = url, os.environ.get("CACC_KEY", "").strip() or None
        try:
            parts = urlsplit(url)
            host, port = parts.hostname, parts.port
        except ValueError:
            host = port = None
        if not (host and port) or parts.scheme not in ("http", "udp"):
            raise UserError(f"Write {url} as http://HOST:PORT/MODEL or udp://HOST:PORT/MODEL.")
        self._address = host, port
        self._models = [unquote(name) for name in parts.path.strip("/").split("/")[-1].split(",")]
        self._connection = (
            HTTPConnection(host, port, 5 * TIMEOUT_S) if parts.scheme == "http" else None
        )
        # UDP carries no contract, so there the observations go in the task's own order.
        self.contracts = self._fetch_contracts() if self._connection else []

    def team(self, task: Task) -> Policies:
        if not self._connection:
            return fill_team([self._over_udp(one) for one in self._models], task)
        pairs = zip(self._models, self.contracts, strict=True)
        policies = [
            ContractPolicy(self._url, partial(self._over_http, model), contract, task)
            for model, contract in pairs
        ]
        return fill_team(policies, task)

    def _fetch_contracts(self) -> list[Contract]:
        served = self._request("GET", "/models")
        if self._models == [""] and len(served) == 1:
            self._models = list(served)
        for model in self._models:
            if model not in served:
                raise UserError(f"{self._url} names no served model. {suggest(model, served)}")
        return [Contract.from_json(json.dumps(served[model])) for model in self._models]

    def _over_http(self, model: str, *given: np.ndarray | None) -> Decision:
        kinds = ("observation", "FP32"), ("step", "INT64"), ("state", "FP32")
        tensors = [(*kind, one) for kind, one in zip(kinds, given, strict=False) if one is not None]
        outputs: dict[str, list[np.ndarray]] = defaultdict(list)
        row_bytes = _NUMBER_BYTES * sum(whole[0].size for *_, whole in tensors)
        rows = max(min(MAX_BATCH, MAX_BODY_BYTES // row_bytes), 1)
        for at in range(0, len(tensors[0][-1]), rows):
            inputs = [
                {"name": name, "datatype": datatype, "shape": part.shape, "data": part.tolist()}
                for name, datatype, whole in tensors
                for part in [whole[at : at + rows]]
            ]
            reply = self._request("POST", f"/v2/models/{quote(model)}/infer", {"inputs": inputs})
            for one in reply["outputs"]:
                outputs[one["name"]].append(np.array(one["data"], np.float32).reshape(one["shape"]))
        whole = {name: np.concatenate(parts) for name, parts in outputs.items()}
        return Decision(whole.pop("action"), (), whole)

    def _request(self, method: str, route: str, body: Any = None) -> Any:
        assert self._connection is not None
        headers = {"Authorization": f"Bearer {self._key}"} if self._key else {}
        try:
            self._connection.request(method, route, body and json.dumps(body).encode(), headers)
            response = self._connection.getresponse()
            reply = json.loads(response.read())
        except (OSError, HTTPException, ValueError) as error:
            raise self._failure(error) from None
        if response.status != 200:
            raise self._failure(f"status {response.status}, {str(reply)[:200]}")
        return reply

    def _client(self, model: str) -> UdpClient:
        host, port = self._address
        try:
            return UdpClient(port, host, model, deadline_s=TIMEOUT_S, key=self._key)
        except (OSError, ValueError) as error:
            raise self._failure(error) from None

    def _over_udp(self, model: str) -> Policy:
        client = self._client(model)

        def plain(observation: Tensor, step: Tensor) -> Tensor:
            rows = zip(observation.tolist(), step.tolist(), strict=True)
            return torch.tensor([self._try(client.decide, *row).action for row in rows])

        def with_state(observation: Tensor, state: Tensor) -> list[Tensor]:
            rows = zip(observation.tolist(), state.tolist(), strict=True)
            replies = [self._try(client.advance, *row) for row in rows]
            columns = zip(*((one.action, one.extras, state) for one, state in replies), strict=True)
            return [torch.tensor(column) for column in columns]

        try:
            size = client.describe().state_size
        except (OSError, Refused):  # an older service; if it is gone, the first request says so
            size = 0
        return RecurrentPolicy(with_state, size) if size else plain

    def _try(self, ask: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return ask(*arguments)
        except (OSError, Refused) as error:
            raise self._failure(error) from None

    def _failure(self, cause: object) -> UserError:
        return UserError(f"{self._url} gave no answer: {cause}. Check the service and CACC_KEY.")
