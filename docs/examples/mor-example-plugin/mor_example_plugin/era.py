import numpy as np

import mor_core as mor


class Era(mor.Reducer):
    """The eigensystem realisation algorithm, from Markov parameters (Juang and Pappa, 1985)."""

    name = "era"
    capabilities = mor.Capabilities(steps=mor.Step.STANDARD | mor.Step.STABLE)
    blocks: int = mor.option(200, "Block rows and columns of the Hankel matrix.", minimum=1)

    def reduce(self, task: mor.Task) -> mor.Reduction:
        # A continuous system is sampled by the bilinear map, about the middle of its dynamics.
        frame = (
            mor.Frame()
            if task.model.dt
            else mor.Frame(1.0, 1 / mor.natural_frame(task.model).scale)
        )
        h, k = mor.markov_parameters(frame.backward(task.model), 2 * self.blocks + 1), self.blocks
        H, shifted = (np.block([list(h[i : i + k]) for i in range(j, j + k)]) for j in (1, 2))
        U, values, Vt = np.linalg.svd(H, full_matrices=False)
        root = np.sqrt(values[values > 1e-13 * values[0]][: task.order])
        left, right = U[:, : len(root)], Vt[: len(root)].T
        A = (left / root).T @ shifted @ (right / root)
        B, C = (right * root).T[:, : task.model.inputs], (left * root)[: task.model.outputs]
        return mor.Reduction(frame.forward(mor.StateSpace(A, B, C, h[0], dt=task.model.dt or 1.0)))
