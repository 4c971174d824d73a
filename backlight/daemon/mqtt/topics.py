"""The topics. All of them are public: see docs/reference/mqtt.md."""

from dataclasses import dataclass

ONLINE, OFFLINE = "online", "offline"
USUAL_BIRTH = "homeassistant/status"  # Home Assistant does not move it along with the discovery prefix
_SPELT = str.maketrans({".": "DOT", "@": "AT", ":": "COLON", ",": "COMMA"})


def group(name: str) -> str:
    return f"backlight/group/{name}/set"


@dataclass(frozen=True)
class Topics:
    id: str
    prefix: str  # Home Assistant's discovery prefix

    @property
    def node(self) -> str:
        """The ID with our name in front, for namespaces that other programs share."""
        return f"backlight-{self.id}"

    @property
    def availability(self) -> str:
        return f"backlight/{self.id}/availability"

    @property
    def birth(self) -> str:
        return f"{self.prefix}/status"

    def command(self, name: str) -> str:
        return f"backlight/{self.id}/{name.lower()}/set"

    def state(self, name: str) -> str:
        return f"backlight/{self.id}/{name.lower()}/state"

    def sensors(self, name: str) -> str:
        return f"backlight/{self.id}/{name.lower()}/sensors"

    def config(self, kind: str, name: str, role: str = "") -> str:
        """Return an entity's discovery topic. Its role is in capitals, to be no part of a name.

        These allow no punctuation but - and _, so it is spelt in capitals, which no lower-case name has.
        """
        name = name.lower().translate(_SPELT)
        return f"{self.prefix}/{kind}/{self.node}/{name}{role and '-' + role.upper()}/config"
