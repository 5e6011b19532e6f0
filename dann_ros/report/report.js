// Plays the outlines that animations carry in data-frames. Their controls come just after them.
for (const controls of document.querySelectorAll(".controls")) {
  const [button, slider, clock] = controls.children;
  const pictures = controls.previousElementSibling;
  const seconds = Number(slider.dataset.seconds);
  const count = Number(slider.max) + 1;
  const animations = [...pictures.querySelectorAll("svg[data-frames]")].map((svg) => ({
    frames: JSON.parse(svg.dataset.frames),
    polygons: svg.querySelectorAll("polygon"),
  }));
  // Real time, as far as that gives 10 to 50 frames a second.
  const millisecondsPerFrame = Math.min(100, Math.max(20, (1000 * seconds) / count));
  let timer = null;

  const show = () => {
    for (const { frames, polygons } of animations) {
      const outlines = frames[slider.value];
      polygons.forEach((polygon, index) => polygon.setAttribute("points", outlines[index]));
    }
    const time = (seconds * slider.value) / (count - 1);
    clock.textContent = `${time.toFixed(1)} s`;
  };
  const advance = () => {
    slider.value = (Number(slider.value) + 1) % count;
    show();
  };
  const play = (playing) => {
    clearInterval(timer);
    timer = playing ? setInterval(advance, millisecondsPerFrame) : null;
    button.textContent = playing ? "Pause" : "Play";
  };

  button.addEventListener("click", () => play(timer === null));
  slider.addEventListener("input", () => {
    play(false);
    show();
  });
  play(!matchMedia("(prefers-reduced-motion: reduce)").matches);
}
