// A generated file for "try a file", with changes of several sizes for the sliders to sort out.

// From which row on, the mean, and the standard deviation.
const REGIMES = [[0, 120, 8], [450, 171, 8], [800, 122, 8], [1250, 130, 8], [1650, 130, 22]];
const ROWS = 2016;
const START = Date.UTC(2026, 0, 5);
const STEP_MS = 300_000;

export function exampleFile() {
  // The Lehmer generator, so that the example is the same for everyone.
  let state = 7;
  const uniform = () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647;
  const normal = () => Math.sqrt(-2 * Math.log(uniform())) * Math.cos(2 * Math.PI * uniform());
  const rows = Array.from({ length: ROWS }, (_, row) => {
    const [, mean, deviation] = REGIMES.findLast(([from]) => row >= from);
    return `${new Date(START + row * STEP_MS).toISOString()},${(mean + deviation * normal()).toFixed(1)}\n`;
  });
  return new File(["time,latency_ms\n", ...rows], "example.csv");
}
