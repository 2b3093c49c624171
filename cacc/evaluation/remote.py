"""A running service as a team, so that the closed loop passes through its transport."""

import json
import os
from functools import partial
from http.client import HTTPConnection, HTTPException
from typing import Any
from urllib.parse import quote, unquote, urlsplit

import numpy as np
import torch
from torch import Tensor

from cacc.env.policy import Team
from cacc.env.task import Task
from cacc.evaluation.policies import ContractPolicy, fill_team
from cacc.support.errors import UserError, suggest
from cacc_serve import Contract
from cacc_serve.bodies import MAX_BATCH
from cacc_serve.client import Refused, UdpClient

TIMEOUT_S = 2.0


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
        self._connection = HTTPConnection(host, port, TIMEOUT_S) if parts.scheme == "http" else None
        # UDP carries no contract, so there the observations go in the task's own order.
        self.contracts = self._fetch_contracts() if self._connection else []

    def team(self, task: Task) -> Team:
        if not self._connection:
            return fill_team(
                [partial(self._over_udp, self._client(one)) for one in self._models], task
            )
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

    def _over_http(self, model: str, observation: np.ndarray, step: np.ndarray) -> np.ndarray:
        actions = []
        for at in range(0, len(step), MAX_BATCH):
            tensors = ("observation", "FP32", observation), ("step", "INT64", step)
            inputs = [
                {"name": name, "datatype": datatype, "shape": part.shape, "data": part.tolist()}
                for name, datatype, whole in tensors
                for part in [whole[at : at + MAX_BATCH]]
            ]
            reply = self._request("POST", f"/v2/models/{quote(model)}/infer", {"inputs": inputs})
            output = reply["outputs"][0]
            actions.append(np.array(output["data"], np.float32).reshape(output["shape"]))
        return np.concatenate(actions)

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

    def _over_udp(self, client: UdpClient, observation: Tensor, step: Tensor) -> Tensor:
        try:
            rows = zip(observation.tolist(), step.tolist(), strict=True)
            return torch.tensor([client.decide(*row).action for row in rows])
        except (OSError, Refused) as error:
            raise self._failure(error) from None

    def _failure(self, cause: object) -> UserError:
        return UserError(f"{self._url} gave no answer: {cause}. Check the service and CACC_KEY.")
