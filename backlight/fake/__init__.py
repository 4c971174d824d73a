"""The fake bus: wires that lead to models of the chips, written from their datasheets."""
