"""The progress bar of one fit."""

import sys
from typing import Self

from skmap.model.result import MAPResult, Progress


class ProgressBar:
    """Counts the iterations on one model, with its gap and at last its message; or counts several models."""

    def __init__(self, title: str, n_models: int, max_iter: int | None) -> None:
        from tqdm.auto import tqdm  # only a verbose fit pays for this import

        self._is_batch, self._n_optimal, self._message = n_models > 1, 0, ""
        total, unit = (n_models, "model") if self._is_batch else (max_iter, "it")
        self._bar = tqdm(desc=title, total=total, unit=unit)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()
        if self._message:
            self._bar.write(self._message, file=sys.stderr)

    def on_check(self, progress: Progress) -> None:
        self._show(progress.iteration, progress)

    def on_result(self, result: MAPResult) -> None:
        if self._is_batch:
            self._n_optimal += result.status == "optimal"
            self._bar.set_postfix_str(f"{self._n_optimal} optimal", refresh=False)
            self._bar.update()
        else:
            self._show(result.n_iter, result)
            self._message = result.message

    def _show(self, iteration: int, state: Progress | MAPResult) -> None:
        text = f"bound {state.lower_bound:.8g}, energy {state.primal:.8g}, gap {state.gap:.3g}"
        self._bar.set_postfix_str(text, refresh=False)
        self._bar.update(iteration - self._bar.n)
