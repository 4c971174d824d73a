"""A whole I2C driver, for an imaginary chip. docs/contributing/adding-a-chip.md goes through it.

The EX200's "datasheet": two strings, at address 0x2c, on a supply of 2.7 V to 5.5 V.

    0x00 ID       reads 0x5a
    0x01 CONTROL  bit 0 switches the light on; bits 4 to 7 set the full scale, at 2 mA × (code + 1)
    0x02 LEVEL    the current is full scale × LEVEL / 255
    0x03 FAULTS   bit 0 and bit 1 are set while string 1 and string 2 are open and the light is on

It resets to off, at LEVEL 255 and 32 mA. The full scale must not change while the light is on.
"""

from backlight.bus.regmap import Field, RegisterTable, Regmap
from backlight.circuit import Leds, checks
from backlight.driver import Driver
from backlight.errors import HardwareError
from backlight.fake.model import Model
from backlight.guide import Guide, failure, passed
from backlight.scale import Linear
from backlight.schema import Group, key
from backlight.units import Quantity
from backlight.wiring import I2cKeys, i2c_address

# The board keys


class I2c(I2cKeys):
    address: int = key("address", i2c_address, default=0x2C)


class Settings(Group):
    i2c: I2c = key("i2c", I2c, default=I2c())
    current_ma: float = key("current", Quantity("mA", 2, 32, whose="EX200"), hint="10mA")
    circuit: Leds = key("circuit", Leds, default=Leds())


# The registers

ID, CONTROL, LEVEL, FAULTS = range(4)
OUR_ID = 0x5A
ON = Field("ON", CONTROL, 0, 1)  # name, register, lowest bit, width
FULL_SCALE = Field("FULL_SCALE", CONTROL, 4, 4)
OPEN = {f"string-{n}-open": Field(f"OPEN{n}", FAULTS, n - 1, 1) for n in (1, 2)}

TABLE = RegisterTable(
    {ID: ("ID", OUR_ID), CONTROL: ("CONTROL", 0xF0), LEVEL: ("LEVEL", 0xFF), FAULTS: ("FAULTS", 0)},
    {
        Field("ID", ID, 0, 8): lambda code, image: "EX200" if code == OUR_ID else "not an EX200",
        ON: ("off", "on"),
        FULL_SCALE: lambda code, image: f"{2 * (code + 1)}mA",
        Field("LEVEL", LEVEL, 0, 8): lambda code, image: f"{code} of 255",
        **{field: ("clear", fault) for fault, field in OPEN.items()},
    },
)


# The driver


class EX200(Driver[Settings]):
    NAME = "EX200"
    SETTINGS = Settings
    GUIDE = f"{__name__}:EX200Guide"
    POLLED = True

    def __init__(self, settings):
        super().__init__(settings)
        self._full_scale_code = int(settings.current_ma / 2) - 1  # rounded down, never up
        self.full_scale_ma = 2 * (self._full_scale_code + 1)
        self.scale = Linear(1, 255)

    def model(self):
        return EX200Model(self.settings.i2c.wire)

    def claim(self, buses):
        self._registers = Regmap(buses, self.settings.i2c.wire)

    def adopt(self, memory):
        return self.sense()

    def _read(self):
        """Every change starts here, so the driver never relies on what the chip may have lost."""
        image = bytearray(self._registers.read(ID, 3))  # not FAULTS: on many chips, a read clears them
        if image[ID] != OUR_ID:
            cause = f"the device at {self.settings.i2c.wire} is no EX200"
            raise HardwareError(cause, "correct `i2c` in the board file")
        return image

    def sense(self):
        image = self._read()
        if not (ON.get(image) and image[LEVEL]):
            return 0
        return image[LEVEL] if FULL_SCALE.get(image) == self._full_scale_code else None

    def apply(self, step):
        image = self._read()
        if ON.get(image) and (not step or FULL_SCALE.get(image) != self._full_scale_code):
            ON.put(image, 0)
            self._registers.write(CONTROL, [image[CONTROL]])
        if step and image[LEVEL] != step:
            self._registers.write(LEVEL, [step])
        if step and not ON.get(
            image
        ):  # last, and in one write with the limit, so that a reset cannot lift it
            FULL_SCALE.put(image, self._full_scale_code)
            ON.put(image, 1)
            self._registers.write(CONTROL, [image[CONTROL]])

    def reset(self):
        self.apply(0)

    def read_faults(self):
        image = self._read() + self._registers.read(FAULTS, 1)
        return {fault for fault, field in OPEN.items() if field.get(image)}

    def registers(self, *, faults):
        image = self._read() + (self._registers.read(FAULTS, 1) if faults else b"")
        return TABLE.describe(dict(enumerate(image)))

    def decoder(self):
        return TABLE.decoder()


# What `init` and `check` say


class EX200Guide(Guide):
    CAUTIONS = ("Pull SDA and SCL up to 3.3 V only.",)

    def findings(self):
        parts = self.driver.settings.circuit
        yield from checks.led_rating(parts, self.driver.full_scale_ma, "lower `current`")
        yield from checks.within("supply", parts.supply_v, "V", (2.7, 5.5))

    def identify(self, device):
        if (found := device.read(ID, 1)[0]) != OUR_ID:
            return failure("chip ID", f"it is 0x{found:02x}, not the EX200's", "correct `i2c`")
        return passed("chip ID", "an EX200 answers")


# The model. It repeats the datasheet's numbers on purpose: a wrong constant must not agree with itself.


class EX200Model(Model):
    FAULTS = ("open", "power-cycle")

    def __init__(self, address):
        super().__init__(address, strings=2)
        self._power_cycle()

    def _power_cycle(self):
        self._control, self._level = 0xF0, 0xFF

    def _drive_ma(self):
        return (self._control & 1) * 2 * ((self._control >> 4) + 1) * self._level / 255

    def _read(self, register):
        flags = sum(1 << string - 1 for string in self._broken("open")) * (self._control & 1)
        return (0x5A, self._control, self._level, flags)[register]

    def _write(self, register, value):
        if register == 1:
            if self._control & 1 and (value ^ self._control) >> 4:
                self._violate("the full scale changed while the light was on")
            self._control = value
        elif register == 2:
            self._level = value
        else:
            self._violate(f"register {register} is not writable")
