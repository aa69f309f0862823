"""Users' programs rely on these names and signatures: add to them, and never take away.

To record additions, run this file as a script.
"""

import inspect
from pathlib import Path

import ratesmith

RECORD = Path(__file__).parent / "fixtures" / "public-interface.txt"


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    plain = [parameter.replace(annotation=parameter.empty) for parameter in parameters]
    return str(inspect.Signature(plain))


def interface(owner, prefix):
    for name in sorted(owner.__all__):
        member, path = getattr(owner, name), f"{prefix}.{name}"
        if inspect.ismodule(member):
            yield from interface(member, path)
        elif inspect.isfunction(member):
            yield path + signature(member)
        elif inspect.isclass(member) and not issubclass(member, Warning):
            yield path + signature(member)
            for key, value in inspect.getmembers(member):
                if key.startswith("_"):
                    continue
                is_ours = (getattr(value, "__module__", None) or "").startswith("ratesmith")
                if is_ours and inspect.isroutine(value):
                    yield f"{path}.{key}{signature(value)}"
                elif isinstance(value, property):
                    yield f"{path}.{key}"
        else:
            yield path


def test_the_public_names_and_signatures_are_those_on_record():
    assert list(interface(ratesmith, "ratesmith")) == RECORD.read_text("utf-8").splitlines()


if __name__ == "__main__":
    RECORD.write_text("".join(f"{line}\n" for line in interface(ratesmith, "ratesmith")), "utf-8")
