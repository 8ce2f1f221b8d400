"""Where the nonlinear methods start from cold."""

import numpy as np

from dmpc.modelling.transcription import Transcription
from dmpc.nonlinear.program import Case
from network.message import Floats

# A state has run away if it ends up this many times as large as in its first steps of motion.
_RUNAWAY, _FIRST_STEPS = 1e3, 3


def first_case(written: Transcription, rows: Floats) -> Case:
    """The problem for these readings, with the simulated motion as its guess.

    An unstable plant runs away under the inputs' guesses, and would give the problem sizes that
    have nothing to do with its answer. Then every state is guessed to stay as it is instead.

    Parameters
    ----------
    written
        The model over its horizon.
    rows
        A row of signals for each step, with the first state, the forecasts and the guesses.
    """
    simulated, (states, algebraics, *_) = written.simulated(rows), written.stepper.columns
    sizes = np.maximum.accumulate(np.abs(simulated[:, states]))
    early = np.minimum((sizes > 0).argmax(axis=0) + _FIRST_STEPS, len(rows) - 1)
    if (sizes[-1] > _RUNAWAY * sizes[early, np.arange(len(early))]).any():
        simulated[:, states], simulated[:, algebraics] = rows[0, states], simulated[0, algebraics]
    return written.case(simulated)
