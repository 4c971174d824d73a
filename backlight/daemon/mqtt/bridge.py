"""The bridge carries commands from the broker to the backlights, and keeps the retained messages current."""

import logging
import os

from backlight.board import NAME
from backlight.board.mqtt import Mqtt
from backlight.daemon.assembly import Daemon
from backlight.daemon.device import Device
from backlight.daemon.mqtt import credentials, entities, identity, messages, topics
from backlight.daemon.mqtt.link import Link
from backlight.daemon.mqtt.sensors import Sensors, has_sensors
from backlight.daemon.mqtt.session import Session
from backlight.daemon.mqtt.topics import OFFLINE, ONLINE, USUAL_BIRTH, Topics
from backlight.errors import BacklightError
from backlight.guide import Finding

log = logging.getLogger(__name__)

GATHER_S = 0.05  # changes within this time make one update
_MAX_TOPICS = 1000  # the most stale topics that are queued for withdrawal at a time


class Bridge:
    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        # A --fake daemon that tries the real board file must not evict the real daemon from the broker.
        self._suffix = "-fake" if daemon.fake else ""
        self._timer = daemon.loop.timer(self._update)
        self._sensor_timer = daemon.loop.timer(self._update)
        self._open()

    def _open(self) -> None:
        daemon, settings = self._daemon, self._daemon.board.options.mqtt
        assert settings
        self._settings = settings
        for concern in credentials.exposures(settings):
            log.warning("mqtt: %s", concern)
        self._machine = (settings.id or os.uname().nodename) + self._suffix
        self._topics = self._topics_for(settings)
        self._group = [topics.group(settings.group)] if settings.group else []
        # The payload that the broker retains for each of our topics, or None where we cannot be sure.
        self._retained: dict[str, str | None] = {}
        self._follow_board()
        will = self._topics.availability, OFFLINE
        self._link = Link(daemon.loop, settings, self._topics.node, will, self)
        daemon.hooks.changed.append(self._changed)
        daemon.hooks.readings_changed.append(self._readings_changed)
        daemon.hooks.findings.append(self._findings)

    def _follow_board(self) -> None:
        self._discovery = entities.discovery(self._topics, self._daemon.board.entries, self._machine)
        devices = self._daemon.devices.values()
        self._sensors = {device: Sensors(device) for device in devices if has_sensors(device.entry)}

    def _findings(self, device: Device | None) -> list[Finding]:
        return [] if device else [self._link.finding()]

    def _topics_for(self, settings: Mqtt) -> Topics:
        return Topics((settings.id or identity.derive()) + self._suffix, settings.discovery_prefix)

    def reload(self) -> None:
        if self._daemon.board.options.mqtt == self._settings:
            self._link.retry_now()
            self._follow_board()
            self._changed()
        else:
            self.close()
            self._open()

    def close(self) -> None:
        """Withdraw the entities only if they will not be back, because users customise them."""
        self._daemon.hooks.changed.remove(self._changed)
        self._daemon.hooks.readings_changed.remove(self._readings_changed)
        self._daemon.hooks.findings.remove(self._findings)
        self._timer.cancel()
        self._sensor_timer.cancel()
        session, successor = self._link.session, self._daemon.board.options.mqtt
        if session and successor and self._topics_for(successor) == self._topics:
            session.publish(self._topics.availability, OFFLINE)
        elif session:
            self._publish(session, {})
        self._link.close()

    # From the broker

    def accepted(self) -> None:
        session = self._link.session
        assert session
        log.info("mqtt: connected to %s with the ID %s", self._settings.host, self._topics.id)
        session.subscribe([self._topics.command("+"), self._topics.birth, *self._group])
        if self._topics.birth != USUAL_BIRTH:
            session.subscribe_if_allowed(USUAL_BIRTH)
        # To find backlights that were removed while we were stopped.
        session.fetch_retained(self._topics.state("+"))
        self._resend_all()

    def received(self, topic: str, payload: bytes, retained: bool) -> None:
        devices, name = self._daemon.devices, topic.rpartition("/")[0].rpartition("/")[2]
        if not payload:  # someone is clearing a retained message
            return
        if topic in (self._topics.birth, USUAL_BIRTH):
            if payload == ONLINE.encode():
                self._resend_all()
        elif topic in self._group:
            self._command(topic, payload, retained, list(devices.values()))
        elif not NAME.fullmatch(name):
            log.warning("mqtt: ignored a message for no backlight; see `backlight list` for their names")
        elif topic == self._topics.state(name):
            if name not in devices and len(self._retained) < _MAX_TOPICS:
                configs = entities.config_topics(self._topics, name).values()
                self._retained |= dict.fromkeys([*configs, self._topics.sensors(name), topic])
                self._changed()
        elif name in devices:
            self._command(topic, payload, retained, [devices[name]])
        else:
            # One argument, so that the log's rate limit does not count each name apart.
            log.warning("%s", f"mqtt: ignored a message for {name}; use one of: {', '.join(devices)}")

    def _command(self, topic: str, payload: bytes, retained: bool, devices: list[Device]) -> None:
        if retained:  # the broker marks only what it had stored before we subscribed (MQTT 3.1.1, 3.3.1.3)
            log.info("mqtt: ignored an old command on %s; publish commands without retain", topic)
            return
        try:
            commands = messages.parse(payload)
        except BacklightError as error:
            log.warning("mqtt: ignored a message on %s: %s", topic, error)
            return
        for device in devices:
            for command in commands:
                device.command(command, _log_failure)
        self._update()  # at once, as Home Assistant works out a brightness step from the last state

    # To the broker

    def _resend_all(self) -> None:
        self._retained = dict.fromkeys(self._retained)
        self._changed()

    def _changed(self, device: Device | None = None) -> None:
        if self._link.session and self._timer.due_ns is None:
            self._timer.start(GATHER_S)

    def _readings_changed(self, device: Device) -> None:
        """A sensor's noise comes here every second, and must start no timer."""
        if self._link.session:
            if messages.state(device) != self._retained.get(self._topics.state(device.name)):
                self._changed()
            self._time_sensors()

    def _time_sensors(self) -> None:
        dues_ns = [due_ns for each in self._sensors.values() if (due_ns := each.due_ns()) is not None]
        self._sensor_timer.start_at(min(dues_ns, default=None))

    def _update(self) -> None:
        session = self._link.session
        self._timer.cancel()
        if session and session.congested:
            self._timer.start(GATHER_S)
        elif session:
            self._publish(session, self._wanted())
            self._time_sensors()

    def _wanted(self) -> dict[str, str]:
        """Return all that the broker should retain. Availability is last, so no old state shows as live.

        What the board lacks is there too, as an empty payload: it may have had that before we started.
        """
        wanted, now_ns = dict(self._discovery), self._daemon.loop.clock.now_ns()
        for device in self._daemon.devices.values():
            sensors = self._sensors.get(device)
            wanted[self._topics.sensors(device.name)] = sensors.payload(now_ns) if sensors else ""
            wanted[self._topics.state(device.name)] = messages.state(device)
        return wanted | {self._topics.availability: ONLINE}

    def _publish(self, session: Session, wanted: dict[str, str]) -> None:
        gone = {topic: "" for topic in self._retained if topic not in wanted}
        for topic, payload in (gone | wanted).items():
            if payload != self._retained.get(topic):
                session.publish(topic, payload)
        self._retained = dict(wanted)


def _log_failure(error: BacklightError | None) -> None:
    if error:
        log.warning("mqtt: a command failed: %s", error)
