"""An MQTT topic as a source."""

import os
import select
import time
from functools import partial
from typing import Any
from urllib.parse import SplitResult, unquote, urlsplit

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from pinchloop.bridge.sources import TURN_S, Line, Source, Turns, lines_of
from pinchloop.controller.inputs.errors import InputError, printable

PASSWORD_VARIABLE = "PINCHLOOP_MQTT_PASSWORD"
_POZYX_TOPIC = "tags"
_KEEPALIVE_S = 5


def mqtt_source(text: str) -> Source:
    try:
        url = urlsplit(text, allow_fragments=False)  # a # is MQTT's wildcard
        host, port = url.hostname or "127.0.0.1", url.port or (8883 if url.scheme == "mqtts" else 1883)
    except ValueError:
        raise InputError("The MQTT address cannot be read. Write mqtt://HOST[:PORT][/TOPIC].") from None
    topic = unquote(url.path[1:]) or _POZYX_TOPIC
    where = printable(f"{url.scheme}://{host}:{port}/{topic}", 200)
    return Source(f"mqtt-{host}/{topic}", where, partial(_listen, url, host, port, topic))


def _has_more(client: paho.Client) -> bool:
    connection: Any = client.socket()
    return bool(select.select([connection], [], [], 0)[0])


def _listen(url: SplitResult, host: str, port: int, topic: str) -> Turns:
    client, turn, answers = paho.Client(CallbackAPIVersion.VERSION2), list[Line](), list[ReasonCode]()

    def take(_: paho.Client, __: Any, message: paho.MQTTMessage) -> None:
        if not message.retain:  # the broker may have kept that one for days
            turn.extend(lines_of(bytes(message.payload), message.topic if message.topic != topic else ""))

    client.on_message = take
    client.on_connect = lambda _client, _data, _flags, reason, _properties: answers.append(reason)
    client.on_subscribe = lambda _client, _data, _id, reasons, _properties: answers.extend(reasons)
    if url.username:
        client.username_pw_set(unquote(url.username), os.environ.get(PASSWORD_VARIABLE) or unquote(url.password or ""))
    if url.scheme == "mqtts":
        client.tls_set()
    try:
        client.connect(host, port, _KEEPALIVE_S)
        client.subscribe(topic)
    except ValueError as error:
        client.disconnect()
        raise InputError(
            f"Cannot subscribe to {printable(topic)} at {printable(host)}: {printable(error, 200)}"
        ) from None
    try:
        while True:
            end_s, status = time.monotonic() + TURN_S, client.loop(TURN_S)
            while not status and time.monotonic() < end_s and _has_more(client):
                status = client.loop(0)
            for answer in answers:
                if answer.is_failure and "unavailable" not in str(answer):
                    cure = f"Give mqtt://USER@HOST, and the password in {PASSWORD_VARIABLE}."
                    raise InputError(f'The broker refuses us: "{answer}". {cure}')
            if status:
                raise ConnectionError(paho.error_string(status))
            if len(answers) > 1:  # connected, and subscribed
                yield turn.copy()
                turn.clear()
    finally:
        client.disconnect()
