// Paints the chosen epoch into the canvases that lie beneath the frames of the maps.
"use strict";
(() => {
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("map-data").textContent);
  const [slider, quantity, play] = ["time", "quantity", "play"].map(byId);
  const frames = [...document.querySelectorAll(".frame")];
  const [rows, columns] = data.shape;

  // The value under a pixel, linear between the grid's points as the field is.
  function valueAt(panel, x, y) {
    const row = Math.min(Math.floor(data.rows[y]), rows - 2);
    const column = Math.min(Math.floor(data.columns[x]), columns - 2);
    const north = data.rows[y] - row;
    const east = data.columns[x] - column;
    const at = (panel.epoch * rows + row) * columns + column;
    const bytes = panel.bytes;
    const below = bytes[at] + east * (bytes[at + 1] - bytes[at]);
    const above = bytes[at + columns] + east * (bytes[at + columns + 1] - bytes[at + columns]);
    return panel.lowest + panel.step * (below + north * (above - below));
  }

  function paint(panel) {
    const { width, height } = panel.canvas;
    const picture = new ImageData(width, height);
    const pixels = new Uint32Array(picture.data.buffer);
    panel.epoch = slider.valueAsNumber;
    for (let y = 0; y < height; y++) {
      for (let x = 0; x < width; x++) {
        const value = valueAt(panel, x, y);
        let shade = 0;
        while (shade < panel.limits.length && value > panel.limits[shade]) shade++;
        pixels[y * width + x] = panel.colours[shade];
      }
    }
    panel.canvas.getContext("2d").putImageData(picture, 0, 0);
  }

  function show() {
    frames.forEach((frame, index) => (frame.hidden = index !== quantity.selectedIndex));
    data.frames[quantity.selectedIndex].forEach(paint);
    byId("clock").textContent = data.times[slider.valueAsNumber];
    slider.setAttribute("aria-valuetext", data.times[slider.valueAsNumber]);
  }

  frames.forEach((frame, index) => {
    frame.querySelectorAll("canvas").forEach((canvas, place) => {
      const panel = data.frames[index][place];
      panel.canvas = canvas;
      panel.bytes = Uint8Array.from(atob(panel.bytes), (letter) => letter.charCodeAt(0));
      panel.colours = new Uint32Array(Uint8Array.from(panel.colours.flat()).buffer);
      canvas.addEventListener("mousemove", (event) => {
        const pixel = (share, count) => Math.max(0, Math.min(Math.floor(share * count), count - 1));
        const x = pixel(event.offsetX / canvas.clientWidth, canvas.width);
        const y = pixel(event.offsetY / canvas.clientHeight, canvas.height);
        canvas.title = `${valueAt(panel, x, y).toFixed(1)} ${panel.unit}`;
      });
    });
  });

  let timer = null;
  function advance() {
    slider.value = (slider.valueAsNumber + 1) % data.times.length;
    show();
  }
  play.addEventListener("click", () => {
    clearInterval(timer);
    timer = timer ? null : setInterval(advance, data.times.length > 60 ? 120 : 400);
    play.textContent = timer ? "Pause" : "Play";
  });
  slider.addEventListener("input", show);
  quantity.addEventListener("change", show);
  show();
})();
