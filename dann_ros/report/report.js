// Plays the outlines that each animation carries in data-frames.
const slider = document.getElementById("time");
if (slider) {
  const button = document.getElementById("play");
  const seconds = Number(slider.dataset.seconds);
  const count = Number(slider.max) + 1;
  const stages = [...document.querySelectorAll("svg[data-frames]")].map((svg) => ({
    frames: JSON.parse(svg.dataset.frames),
    polygons: svg.querySelectorAll("polygon"),
  }));
  let timer = null;

  const show = () => {
    for (const { frames, polygons } of stages) {
      polygons.forEach((polygon, index) => polygon.setAttribute("points", frames[slider.value][index]));
    }
    document.getElementById("clock").textContent = `${((seconds * slider.value) / (count - 1)).toFixed(1)} s`;
  };
  const advance = () => {
    slider.value = (Number(slider.value) + 1) % count;
    show();
  };
  const play = (playing) => {
    clearInterval(timer);
    timer = playing ? setInterval(advance, Math.min(100, Math.max(20, (1000 * seconds) / count))) : null;
    button.textContent = playing ? "Pause" : "Play";
  };

  button.addEventListener("click", () => play(timer === null));
  slider.addEventListener("input", () => {
    play(false);
    show();
  });
  play(!matchMedia("(prefers-reduced-motion: reduce)").matches);
}
