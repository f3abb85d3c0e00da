// Select a stretch of a chart with a finger. uPlot itself follows only a mouse.

/** A uPlot `ready` hook. A drag across ends in the plot's `setSelect` hooks, and one up or down scrolls. */
export function selectByTouch(plot) {
  const { over } = plot;
  let from = null;
  const at = (event) => Math.min(Math.max(event.clientX - over.getBoundingClientRect().left, 0), over.clientWidth);
  const select = (to, isDone) => plot.setSelect({ left: Math.min(from, to), width: Math.abs(to - from), top: 0, height: over.clientHeight }, isDone);
  const end = (to, isDone) => {
    if (from !== null) select(to, isDone);
    from = null;
  };
  over.style.touchAction = "pan-y pinch-zoom";
  over.addEventListener("pointerdown", (event) => (from = event.pointerType === "touch" && event.isPrimary ? at(event) : null));
  over.addEventListener("pointermove", (event) => from !== null && select(at(event), false));
  over.addEventListener("pointerup", (event) => end(at(event), true));
  over.addEventListener("pointercancel", () => end(from, false));
}
