"""Runs a command, and turns its outcome into an exit code."""

from collections.abc import Sequence

from .._messages import spelt_by
from ._console import keeping_messages, show, tell
from ._flags import Flags
from ._folder import RECORD, OutputFolder
from ._usage import parse

_FAILED, _INTERRUPTED = 1, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the ``scbdgm`` command.

    Parameters
    ----------
    argv
        The arguments after the program's name; by default those of the process.

    Returns
    -------
    The exit code: 0 for success, 1 for bad input or output or a failed test, 2 for wrong usage, and 130 after
    Ctrl-C.
    """
    try:
        return _run(argv)
    except KeyboardInterrupt:
        tell("Interrupted.")
        return _INTERRUPTED
    except MemoryError as error:
        tell(f"error: {str(error) or 'Out of memory. Use fewer genes or cells, or --backed.'}")
    except OSError as error:
        tell(f"error: {error.filename}: {error.strerror}." if error.filename else f"error: {error}")
    except ValueError as error:
        tell(f"error: {error}")
    return _FAILED


def _run(argv: Sequence[str] | None) -> int:
    try:
        args = parse(argv)
    except SystemExit as stop:
        show("")  # flushes the help
        return int(stop.code or 0)
    tables = [
        *args.obs,
        *filter(None, [args.genes_file, args.include_file, args.gene_sets, args.label_modules, args.discovery]),
    ]
    folder = OutputFolder(args.out, inputs=[*args.inputs, *tables])
    folder.check()
    with spelt_by(Flags()), keeping_messages(quiet=args.quiet) as messages:
        # Only now, so that help and a wrong folder need not wait for the scientific libraries.
        from ._commands import COMMANDS
        from ._h5ad import writable_text
        from ._outputs import write_outputs
        from ._summary import describe

        with writable_text():
            outcome = COMMANDS[args.command](args)
            with folder.replacing(args.command_line, messages.lines) as staging:
                files = write_outputs(outcome, staging, args, messages.warnings)
        if outcome.failure is not None:
            raise outcome.failure
        if not args.quiet:
            show(describe(outcome, files, args))
    if args.quiet:
        messages.tell_warnings()
    else:
        messages.sum_up_warnings(args.out / RECORD)
    return 0
