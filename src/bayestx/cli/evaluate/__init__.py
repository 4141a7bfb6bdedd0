"""Score an assembly, a quantification or differential-expression calls against a truth."""

import argparse
import importlib

# Each is a module of this package, with `add_arguments(parser)` and `execute(args)`.
SUBJECTS = ("assembly", "quant", "diffexpr", "replicates")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    subjects = parser.add_subparsers(required=True, metavar="SUBJECT")
    for name in SUBJECTS:
        module = importlib.import_module(f"{__name__}.{name}")
        subject = subjects.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        subject.set_defaults(score=module.execute)
        module.add_arguments(subject)


def execute(args: argparse.Namespace) -> None:
    args.score(args)
