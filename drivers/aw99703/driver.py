"""Awinic AW99703: a three-string boost converter with 11-bit dimming, ramps, flash and fault flags, on I2C.

The chip can reset unnoticed, to 20 mA on every string. Writing a level is still safe, because a reset chip is
in standby. Leaving standby is not safe, so the driver reads the registers before and after it does that.

The automatic switching frequency follows the brightness register, not the load. So the driver holds a fixed
1 MHz while the LEDs may draw more than that register says: in a flash, and until a fall has ended.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from backlight.bus import Buses
from backlight.bus.regmap import Field, Regmap
from backlight.driver import Concern, Decoder, Driver, Memory
from backlight.drivers.aw99703 import registers as reg
from backlight.drivers.aw99703.circuit import SLOWEST
from backlight.drivers.aw99703.settings import Settings, nearest
from backlight.errors import BusyError, HardwareError, UnreadableError, UsageError
from backlight.units import show

if TYPE_CHECKING:
    from backlight.fake.model import Model

HWEN_WAIT_NS = 3_500_000  # the datasheet has 250 µs; the vendor's own drivers wait this long
HWEN_LOW_NS = 1_000_000  # our choice; the datasheet gives no time
SOFT_RESET_WAIT_NS = 2_500_000  # the chip does not answer for 2 ms
RAMP_TOLERANCE_MS = 20  # how far the chip's ramp may be from the fade asked for
QUICKEST_RAMP_MS = 3  # 2047 steps of 1 µs, at the lowest frequency shift

# These fields change in normal use. All the others are the configuration.
_CHANGING_FIELDS = (reg.WORKMODE, reg.LSB, reg.MSB, reg.ON_TIM, reg.OFF_TIM, reg.IIC_TIM)


class _WrongChip(HardwareError):
    pass


def _configuration(image: Sequence[int]) -> bytearray:
    copy = bytearray(image)
    for field in _CHANGING_FIELDS:
        field.put(copy, 0)
    return copy


class AW99703(Driver[Settings]):
    NAME = "AW99703"
    PART_NUMBER = "AW99703CSR"
    SETTINGS = Settings
    GUIDE = "backlight.drivers.aw99703.guide:AW99703Guide"
    POLLED = True
    TRIPS = frozenset({"over-voltage", "over-current", "over-temperature"})
    full_scale_ma: float

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.scale = settings.scale()
        self.full_scale_ma = settings.full_scale_ma
        self.separate_strings = self._strings_to_light = settings.strings
        self._transitions_ms = settings.shifted(reg.TRANSITION_MS)
        self._wanted = settings.image()
        self._transition = reg.IIC_TIM.get(self._wanted)
        self._automatic = settings.switching_hz is None
        self._live: bytearray | None = None  # a copy of the chip's registers; None if we are unsure of them
        self._lit = False  # true if the chip is known to be in backlight mode, with our configuration
        # The wait still due after raising HWEN or a soft reset. It is kept here because an interrupt can cut
        # it short.
        self._pending_wait_ns = 0
        # The datasheet does not say which mode follows a flash, so after one we write the mode again.
        self._flashed = False
        self._ramp: tuple[int, int, int, int] | None = None  # first code, last code, start_ns, length_ns

    def model(self) -> "Model":
        from backlight.fake.models import aw99703

        settings, cabc = self.settings, self.settings.pwm_input
        return aw99703.AW99703(
            i2c=settings.i2c.wire,
            hwen=settings.enable.wire if settings.enable else None,
            strings=settings.strings,
            pwm_input_hz=cabc.frequency_hz if cabc else None,
            pwm_input_active_low=cabc.active_low if cabc else False,
        )

    def advice(self) -> Iterator[Concern]:
        live = self._live
        if live and reg.WORKMODE.get(live) == reg.BACKLIGHT and not self._has_our_settings(live):
            current = show(reg.current_ma(live, reg.brightness(live)), "mA")
            remedy = "`backlight on` applies the board's"
            yield Concern(f"the chip still runs on other settings, at {current}", remedy)
        if not any(field.get(self._wanted) for field in reg.CH_EN.values()):
            yield self._no_strings_left()
        yield from self.settings.protection_advice()

    # The bus

    def claim(self, buses: Buses) -> None:
        enable = self.settings.enable
        hwen = f"HWEN ({enable.wire})" if enable else "HWEN"
        self._regs = Regmap(buses, self.settings.i2c.wire, f"check the wiring and that {hwen} is high")
        self._hwen = buses.output(enable.wire) if enable else None
        self._undriven = buses.undriven

    def adopt(self, memory: Memory) -> int | None:
        self._memory = memory
        self._choose_strings()
        try:
            return self.sense()
        except HardwareError as error:
            if self._hwen is None or isinstance(error, BusyError | _WrongChip):
                raise
            raise UnreadableError(error.cause, error.remedy) from error

    def _asleep(self) -> bool:
        """The chip may not be addressed while HWEN is low, nor while nobody drives it."""
        return self._hwen is not None and (not self._hwen.get() or bool(self._undriven()))

    def _read(self) -> bytearray:
        self._live, self._lit = None, False
        if self._pending_wait_ns:
            self._await_chip()
        live = bytearray(self._regs.read(reg.ID, len(reg.DEFAULTS)))
        if live[reg.ID] != reg.DEFAULTS[reg.ID]:
            found = f"the device at {self.settings.i2c.wire} has ID 0x{live[reg.ID]:02x}"
            cause = f"{found}, not the AW99703's 0x03 (a UPS board's battery gauge?)"
            raise _WrongChip(cause, "move one of them to another bus")
        self._live = live
        self._lit = reg.WORKMODE.get(live) == reg.BACKLIGHT and self._has_our_settings(live)
        return live

    def _has_our_settings(self, image: Sequence[int]) -> bool:
        found = _configuration(image)
        if self._automatic:  # the frequency may be held
            reg.AFEN.put(found, 1)
        return found == _configuration(self._wanted)

    def _write(self, register: int, data: Sequence[int]) -> None:
        live, lit, self._lit, self._live = self._live, self._lit, False, None
        self._regs.write(register, data)
        if live is not None:
            live[register : register + len(data)] = data
        self._live, self._lit = live, lit and register > reg.MODE

    def _power_up(self) -> bytearray:
        if self._hwen is None or not self._asleep():
            return self._read()
        try:
            self._pending_wait_ns = HWEN_WAIT_NS
            self._hwen.set(True)
            return self._read()
        except BaseException:
            with suppress(OSError):  # this error must not hide the first one, which may be Ctrl-C
                self._hwen.set(False)
            raise

    def _soft_reset(self) -> None:
        self._live, self._lit, self._ramp = None, False, None
        self._pending_wait_ns = SOFT_RESET_WAIT_NS
        self._regs.write(reg.SFTRST, [reg.RESET.mask])
        self._await_chip()

    def _await_chip(self) -> None:
        self.clock.sleep_ns(self._pending_wait_ns)
        self._pending_wait_ns = 0

    # The light

    def sense(self) -> int | None:
        if self._asleep():
            self._live, self._lit, self._ramp = None, False, None
            return None if self._undriven() else 0
        live = self._read()
        mode, code = reg.WORKMODE.get(live), reg.brightness(live)
        if self._lit:
            return code
        self._ramp = None
        if mode > reg.BACKLIGHT:
            return None
        if mode == reg.STANDBY or not code:
            return 0
        fraction = reg.current_ma(live, code) / self.full_scale_ma
        # None if brighter than our top step.
        return self.scale.nearest(fraction) if fraction < 1.001 else None

    def has_reset(self) -> bool:
        return self._live == bytearray(reg.DEFAULTS)

    def apply(self, step: int) -> None:
        self._show(step, self._transition, reg.ON_TIM.get(self._wanted))

    def frame(self, step: int) -> None:
        self._show(step, 0, 0)

    def ramp(self, start: int, end: int, duration_ns: int) -> int | None:
        transition = nearest(self._transitions_ms, duration_ns / 1e6)
        length_ms = self._transitions_ms[transition]
        if not transition or abs(length_ms - duration_ns / 1e6) > RAMP_TOLERANCE_MS:
            return None
        if not self._lit:  # a transition can only follow the turn-on ramp
            self.frame(start)
            self.clock.sleep_ns(round(self.settings.shifted(reg.TURN_MS)[0] * 1e6))
        self._show(end, transition, 0)
        return round(length_ms * 1e6)

    def position(self) -> int | None:
        """Estimate a running ramp's step from the clock, since the registers hold only its target."""
        if self._ramp is not None:
            start, end, start_ns, length_ns = self._ramp
            if (elapsed_ns := self.clock.now_ns() - start_ns) < length_ns:
                return start + round((end - start) * elapsed_ns / length_ns)
        return None

    def _show(self, code: int, transition: int, turn_on: int) -> None:
        if not code:
            self._standby()
            return
        if not self._lit:
            self._power_up()
        live = self._live
        if live is None or not self._lit or self._flashed:
            # A flash may still be running, so keep its short ramps. _standby() restores the turn-off time.
            turns = {reg.ON_TIM: 0, reg.OFF_TIM: 0} if self._flashed else {reg.ON_TIM: turn_on}
            self._enter(reg.BACKLIGHT, code, {reg.IIC_TIM: transition, **turns})
            self._flashed = False
            return
        start, present = self.position(), reg.brightness(live)
        longest = transition if code != present else max(transition, reg.IIC_TIM.get(live))
        if code != present or (start is not None and transition != reg.IIC_TIM.get(live)):
            self.wake_ns = None  # a new ramp replaces the one that the hold was timed for
            if reg.AFEN.get(live) and self._slows(present, min(code, start or code)):
                self._write(reg.BSTCTR2, [live[reg.BSTCTR2] & ~reg.AFEN.mask])
        if transition != reg.IIC_TIM.get(live):
            image = live.copy()
            reg.IIC_TIM.put(image, transition)
            if start is None:
                self._write(reg.TRANCFG, image[reg.TRANCFG : reg.TRANCFG + 1])
            else:  # First stop the ramp where it is, or the new time might rush it to its old target.
                self._write(reg.LEDLSB, [start & 7, start >> 3, *image[reg.PWM : reg.TRANCFG + 1]])
                self._ramp = None
        if code != (present := reg.brightness(live)):
            self._write(reg.LEDLSB, [code & 7, code >> 3])  # LSB first; the address increments
            length_ns = round(self._transitions_ms[transition] * 1e6)
            self._ramp = (start or present, code, self.clock.now_ns(), length_ns) if transition else None
        if self._automatic and not reg.AFEN.get(live) and self.wake_ns is None:
            self._hold_for(self._transitions_ms[longest])

    def _slows(self, present: int, code: int) -> bool:
        return reg.automatic_hz(self._wanted, code) < reg.automatic_hz(self._wanted, present)

    def _hold_for(self, ramp_ms: float) -> None:
        self.wake_ns = self.clock.now_ns() + round(max(ramp_ms, QUICKEST_RAMP_MS) / SLOWEST * 1e6)

    def wake(self) -> None:
        """The ramp has ended, so let the chip choose its frequency again."""
        self.wake_ns = None
        if self._lit and not self._flashed:
            with suppress(HardwareError):  # the level has been reached, and staying at 1 MHz does no harm
                self._write(reg.BSTCTR2, [self._wanted[reg.BSTCTR2]])

    def _needs_hold(self, mode: int, code: int) -> bool:
        """Even in standby the LEDs may still draw the last level's current, through the turn-off ramp."""
        live = self._live
        if not self._automatic or mode == reg.FLASHING or live is None:
            return self._automatic
        if self.has_reset():
            return False
        return not reg.AFEN.get(live) or self._slows(reg.brightness(live), code)

    def _enter(self, mode: int, code: int, timing: dict[Field, int]) -> None:
        """Write every setting, then change the mode. The caller must have just read the registers."""
        if not any(field.get(self._wanted) for field in reg.CH_EN.values()):
            raise HardwareError(*self._no_strings_left())
        image = self._wanted.copy()
        for field, value in {reg.WORKMODE: mode, reg.LSB: code & 7, reg.MSB: code >> 3, **timing}.items():
            field.put(image, value)
        if hold := self._needs_hold(mode, code):
            reg.AFEN.put(image, 0)
        ramp_ms = self.settings.shifted(reg.TURN_MS)[reg.ON_TIM.get(image)]
        if self._lit:
            ramp_ms = self._transitions_ms[reg.IIC_TIM.get(image)]
        self._ramp = self.wake_ns = None
        if self._live and reg.WORKMODE.get(self._live) and not self._has_our_settings(self._live):
            self._soft_reset()  # changing a running chip's settings one by one could overshoot
        # The write of the mode repeats the limits, in case the chip resets between the two writes.
        last = reg.FLASH if mode == reg.FLASHING else reg.BSTCTR2
        for _ in range(2):
            try:
                self._write(reg.LEDCUR, image[reg.LEDCUR :])
                self._write(reg.MODE, image[reg.MODE : last + 1])
                if self._read() == image:
                    if hold and mode == reg.BACKLIGHT:
                        self._hold_for(ramp_ms)
                    return
            except BaseException:
                with suppress(OSError):
                    self._shut_down()
                raise
            self._soft_reset()  # the read-back differs, so the chip reset meanwhile; start again
        raise HardwareError("the chip does not keep its settings", "check its supply and HWEN for dips")

    def _shut_down(self) -> None:
        """Pull HWEN low, if it is wired. This stops a chip whose settings we could not check."""
        if self._hwen is not None:
            self._live, self._lit, self._ramp = None, False, None
            self._hwen.set(False)
            self.clock.sleep_ns(HWEN_LOW_NS)

    def _standby(self) -> None:
        self.wake_ns = None
        if self._undriven():
            self._shut_down()
        elif self._live is not None or not self._asleep():
            try:
                self._write_standby()
            except HardwareError as error:
                if self._hwen is None or isinstance(error, BusyError):
                    raise
                self._shut_down()  # HWEN needs no bus

    def _write_standby(self) -> None:
        live = self._live or self._read()
        if reg.WORKMODE.get(live) == reg.STANDBY and not self._flashed:
            return
        if self._lit and reg.OFF_TIM.get(live) != reg.OFF_TIM.get(self._wanted):
            self._write(reg.TURNCFG, self._wanted[reg.TURNCFG : reg.TURNCFG + 1])
        self._ramp = None
        self._write(reg.MODE, [live[reg.MODE] & ~reg.WORKMODE.mask])
        self._flashed = False

    def flash_ns(self) -> int:
        if self.settings.flash is None:
            remedy = "if yours can take it, add `flash: {current: 36mA, timeout: 150ms}`"
            raise UsageError("flash is above most LEDs' rating, so the board file has to allow it", remedy)
        return round(self.settings.shifted(reg.FLASH_TIMEOUT_MS)[reg.FLTO_TIM.get(self._wanted)] * 1e6)

    def flash(self) -> None:
        live = self._power_up()
        code = reg.brightness(live) if self._lit else 1
        self._flashed = True
        # The shortest ramps, or a long turn-off would keep the flash current flowing past the timeout.
        self._enter(reg.FLASHING, code, {reg.ON_TIM: 0, reg.OFF_TIM: 0, reg.IIC_TIM: 0})

    # Faults

    def read_faults(self) -> set[str]:
        if self._asleep():
            return set()
        if self._live is None:
            self._read()  # check the ID first: another device may be at this address
        image = reg.DEFAULTS + self._regs.read(reg.FLAGS1, 2)
        return {name for name, field in reg.FLAGS.items() if field.get(image)}

    def _choose_strings(self) -> int:
        """Enable the fitted strings that have no fault. Return the enable bits of the failed strings."""
        dropped = 0
        for string, field in reg.CH_EN.items():
            failed = any(fault.startswith(f"string-{string}-") for fault in self._memory.faults)
            field.put(self._wanted, int(string in self._strings_to_light and not failed))
            dropped |= field.mask * failed
        return dropped

    def _no_strings_left(self) -> Concern:
        """The chip calls a string open if it still has no current when OVP trips (LED Fault Detection)."""
        faults = self._memory.faults
        if "over-voltage" in faults and all(f"string-{n}-open" in faults for n in self.settings.strings):
            ovp = show(reg.OVP_V[reg.OVPSEL.get(self._wanted)], "V")
            causes = f"`ovp` ({ovp}) may be too low for them, or their connector loose"
            remedy = "check both, then run `backlight reset`"
            return Concern(f"no string conducts below the over-voltage limit, so {causes}", remedy)
        return Concern("every LED string has failed", "repair them, then run `backlight reset`")

    def light_only(self, string: int | None) -> None:
        self._strings_to_light = self.settings.strings if string is None else (string,)
        self._choose_strings()
        self._lit = False

    def isolate(self) -> bool:
        if not (dropped := self._choose_strings()) or self._asleep():
            return False
        live = self._live or self._read()
        if not live[reg.LEDCUR] & dropped:
            return False
        enables = sum(field.mask for field in reg.CH_EN.values())
        left = live[reg.LEDCUR] & self._wanted[reg.LEDCUR] & enables
        if not left:
            self._standby()
        self._write(reg.LEDCUR, [live[reg.LEDCUR] & ~enables | left])
        return True

    def reset(self) -> None:
        self.wake_ns = None
        if self._hwen is not None:
            self._shut_down()
        else:
            self._read()
            self._soft_reset()
        self._wanted = self.settings.image()

    def registers(self, *, faults: bool) -> list[dict[str, Any]]:
        if self._asleep():
            cause = "HWEN is low or not driven yet, so the chip cannot be read"
            raise HardwareError(cause, "switch it on first")
        image = self._read() + bytes(2 if faults else 0)
        for name, field in reg.FLAGS.items() if faults else ():  # reading cleared the chip's own copy
            field.put(image, int(name in self._memory.faults))
        return reg.TABLE.describe(dict(enumerate(image)))

    def decoder(self) -> Decoder:
        return reg.TABLE.decoder()


DRIVER = AW99703
