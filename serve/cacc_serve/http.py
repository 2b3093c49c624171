"""The HTTP routes: the Open Inference Protocol (KServe v2), plain JSON, and metrics."""

import asyncio
import hmac
import json
from collections.abc import Mapping
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from time import perf_counter
from typing import Any

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from cacc_serve.bodies import MAX_BODY_BYTES, Answer, answer_infer, answer_plain
from cacc_serve.bulk import Answering, Bulk
from cacc_serve.controller import Controller, InputError
from cacc_serve.metrics import NO_MODEL, Metrics
from cacc_serve.models import Model

BODY_TIMEOUT_S = 5.0

_JSON_BYTES = "inference-header-content-length"


class Routes:
    """Handlers are coroutines: inference is quicker than a hand-over to a thread would be."""

    def __init__(self, models: Mapping[str, Model], metrics: Metrics, key: bytes | None) -> None:
        self._models, self._metrics, self._key = models, metrics, key
        self.bulk = Bulk()

    def app(self) -> Starlette:
        routes = [
            Route("/v2/health/live", partial(self._health, "live")),
            Route("/v2/health/ready", partial(self._health, "ready")),
            Route("/models/{name}", self._plain, methods=["POST"]),
        ]
        for model in ("/v2/models/{name}", "/v2/models/{name}/versions/{version}"):
            routes += [
                Route(f"{model}/infer", self._infer, methods=["POST"]),
                Route(f"{model}/ready", self._model_ready),
                Route(model, self._model_metadata),
            ]
        routes += [
            Route("/v2", self._server_metadata),
            Route("/models", self._contracts),
            Route("/metrics", self._prometheus),
        ]
        return Starlette(routes=routes, exception_handlers={HTTPException: _error_response})

    async def _health(self, state: str, _: Request) -> Response:
        # Open to probes that hold no key. The port only opens once the models have loaded.
        return JSONResponse({state: True})

    async def _server_metadata(self, request: Request) -> Response:
        self._authorize(request)
        extensions = ["binary_tensor_data"]
        return JSONResponse({"name": "cacc-serve", "version": _version(), "extensions": extensions})

    async def _model_ready(self, request: Request) -> Response:
        return JSONResponse({"name": self._model_name(request), "ready": True})

    async def _model_metadata(self, request: Request) -> Response:
        name = self._model_name(request)
        contract = self._models[name].controller.contract
        inputs = [_tensor("observation", "FP32", len(contract.observation))]
        inputs += [_tensor("step", "INT64")] * (contract.horizon is not None)
        inputs += [_tensor("state", "FP32", contract.state_size)] * bool(contract.state_size)
        outputs = [_tensor(one, "FP32", width) for one, width in contract.output_widths.items()]
        metadata = {"name": name, "versions": ["1"], "platform": "onnx_onnxv1"}
        return JSONResponse(metadata | {"inputs": inputs, "outputs": outputs})

    async def _contracts(self, request: Request) -> Response:
        self._authorize(request)
        contracts = {name: model.controller.contract for name, model in self._models.items()}
        return JSONResponse({name: json.loads(one.to_json()) for name, one in contracts.items()})

    async def _prometheus(self, request: Request) -> Response:
        self._authorize(request)
        return PlainTextResponse(self._metrics.text(), media_type="text/plain; version=0.0.4")

    async def _plain(self, request: Request) -> Response:
        return await self._answer(request, _answer_plain)

    async def _infer(self, request: Request) -> Response:
        json_bytes = request.headers.get(_JSON_BYTES)
        return await self._answer(request, partial(answer_infer, json_bytes=json_bytes))

    async def _answer(self, request: Request, answer: Answering) -> Response:
        meter = self._metrics.http[NO_MODEL]
        try:
            name = self._model_name(request)
            meter = self._metrics.http[name]
            body = await _read_body(request)
            began = perf_counter()
            controller = self._models[name].controller
            content, flagged, json_bytes = await self.bulk.answer(answer, controller, name, body)
        except InputError as error:
            meter.errors += 1
            raise HTTPException(400, str(error)) from None
        except BrokenProcessPool:
            meter.errors += 1
            raise HTTPException(503, "the helper for large bodies died; send it again") from None
        except HTTPException:
            meter.errors += 1
            raise
        meter.answered(perf_counter() - began, flagged)
        if json_bytes is None:
            return Response(content, media_type="application/json")
        headers = {_JSON_BYTES: str(json_bytes)}
        return Response(content, headers=headers, media_type="application/octet-stream")

    def _model_name(self, request: Request) -> str:
        self._authorize(request)
        name = request.path_params["name"]
        if name not in self._models:
            raise HTTPException(404, f"no such model; this service has {', '.join(self._models)}")
        if request.path_params.get("version", "1") != "1":
            raise HTTPException(404, "no such version; every model has only version 1")
        return name

    def _authorize(self, request: Request) -> None:
        if self._key is None:
            return
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not hmac.compare_digest(
            token.encode("latin-1"), self._key
        ):
            message = "send the shared key as Authorization: Bearer KEY"
            raise HTTPException(401, message, {"WWW-Authenticate": "Bearer"})


def _answer_plain(controller: Controller, _: str, body: bytes) -> Answer:
    return answer_plain(controller, body)


async def _read_body(request: Request) -> bytes:
    if request.headers.get("content-encoding", "identity") != "identity":
        raise HTTPException(415, "compressed bodies are not read; send the request uncompressed")
    _check_size(int(request.headers.get("content-length", 0)))
    body = bytearray()

    async def gather() -> None:
        async for chunk in request.stream():
            body.extend(chunk)
            _check_size(len(body))

    try:
        await asyncio.wait_for(gather(), BODY_TIMEOUT_S)
    except (asyncio.TimeoutError, ClientDisconnect):
        message = f"the body did not arrive within {BODY_TIMEOUT_S:g} s"
        raise HTTPException(408, message, {"Connection": "close"}) from None
    return bytes(body)


def _check_size(body_bytes: int) -> None:
    if body_bytes > MAX_BODY_BYTES:
        raise HTTPException(413, f"a body has at most {MAX_BODY_BYTES} bytes")


async def _error_response(_: Request, error: Any) -> Response:
    # Escaped to ASCII, because a message may quote a name that is not valid Unicode.
    content = json.dumps({"error": error.detail})
    return Response(content, error.status_code, error.headers, "application/json")


def _tensor(name: str, datatype: str, *sizes: int) -> dict[str, Any]:
    return {"name": name, "datatype": datatype, "shape": [-1, *sizes]}


def _version() -> str:
    try:
        return version("cacc-serve")
    except PackageNotFoundError:  # installed as part of cacc
        return version("cacc")
