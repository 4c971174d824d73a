"""`backlight registers`: a chip's registers, field by field."""

import click

from backlight.cli.common import Target, command, json_option, print_json, print_table


@command("registers", "backlight registers", "backlight -d panel registers --faults --json")
@click.option("--faults", is_flag=True, help="Read the fault flags too, which restarts a tripped chip.")
@json_option
def registers(target: Target, faults: bool, as_json: bool) -> None:
    """Decode the chip's registers, if it has any."""
    with target.open() as light:
        fields = light._registers(faults=faults)
    if as_json:
        print_json(fields)
        return
    rows, address = [["register", "byte", "field", "code", "  meaning"]], None
    for field in fields:
        register = [f"0x{field['address']:02x} {field['register']}", f"0x{field['byte']:02x}"]
        meaning = f"{'*' if field['changed'] else ' '} {field['meaning']}"
        first, address = field["address"] != address, field["address"]
        rows.append([*(register if first else ["", ""]), field["field"], str(field["code"]), meaning])
    print_table(rows)
    click.echo("\n* differs from reset" + ("" if faults else "; the fault flags are read only with --faults"))
