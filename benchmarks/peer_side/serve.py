"""Answers the requests of `peers.Peer`. Nothing in this folder imports daskfwi."""

import importlib
import os
import pickle
import sys
from typing import Any


def make(name: str, **arguments: Any) -> Any:
    module, _, kind = name.rpartition(".")
    return getattr(importlib.import_module(module), kind)(**arguments)


def main() -> None:
    # Replies keep the pipe to themselves: whatever a library prints goes to standard error.
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    held = None
    while sys.stdin.buffer.peek(1):
        method, arguments = pickle.load(sys.stdin.buffer)
        if method == "make":
            held, reply = make(**arguments), None
        else:
            reply = getattr(held, method)(**arguments)
        pickle.dump(reply, replies)
        replies.flush()


if __name__ == "__main__":
    main()
