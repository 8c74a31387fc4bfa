"""Whole commands, with an empty cache of compiled code and with a full one."""

from common import measured  # isort: skip

import os
import subprocess
import sys
import tempfile

COMMANDS = ["--help", "fit isle_royale lotka_volterra --error process", "run isle-royale"]
NEW_MODEL = """
import time, calib
from calib.engine.model_kernels import kernel_for
from calib.models.registry import find_model
kernel_for(find_model(calib.Model("first", {"N": "r*N^2"})), "plain")
model = find_model(calib.Model("new", {"N": "r*N - a*N*P/(1 + N/H)", "P": "h*N*P - m*P^2"}))
started = time.process_time()
kernel_for(model, "plain"), kernel_for(model, "tangent")
print(f"compiling a new model: {time.process_time() - started:.2f} s")
"""


def main():
    for words in COMMANDS:
        with tempfile.TemporaryDirectory() as folder:
            options = {"cwd": folder, "env": os.environ | {"CALIB_CACHE_DIR": folder}}
            runs = [measured([sys.executable, "-m", "calib", *words.split()], **options) for _ in range(2)]
            print(
                f"calib {words}: cold, then warm:",
                ", ".join(f"{s:.1f} s and {mb:.0f} MB" for s, mb in runs),
                flush=True,
            )
            if words == COMMANDS[0]:
                subprocess.run([sys.executable, "-c", NEW_MODEL], check=True, **options)


if __name__ == "__main__":
    main()
