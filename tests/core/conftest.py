import numpy as np
import pytest
from click.testing import CliRunner

from mor_core.cli import main


@pytest.fixture
def mor_command(folder):
    """Runs a command line beside lags.npz, which is 1/(s+1) + 1/(s+2) + 1/(s+3) + 1/(s+4)."""
    np.savez("lags.npz", A=-np.diag([1.0, 2, 3, 4]), B=np.ones((4, 1)), C=np.ones((1, 4)))

    def run(line, *more, status=0, env=None):
        outcome = CliRunner().invoke(
            main, [*line.split(), *more], env=env, catch_exceptions=False, prog_name="mor"
        )
        assert outcome.exit_code == status, outcome.output
        return outcome

    return run
