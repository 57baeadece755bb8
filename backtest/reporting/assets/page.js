"use strict";
const template = JSON.parse(document.getElementById("template").textContent);
const plots = [...document.querySelectorAll(".plot")];
const config = {
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};

async function draw(plot) {
  const figure = JSON.parse(plot.nextElementSibling.textContent);
  const layout = { ...figure.layout, template, width: plot.clientWidth, height: plot.clientHeight };
  if (figure.timeline) return drawTimeline(plot, figure, layout, config);
  // Anew, because a mere change of width leaves a wrapped legend on top of the chart.
  plot.redraw = () => draw(plot);
  await Plotly.newPlot(plot, figure.data, layout, config);
  thinTicks(plot, layout.xaxis?.dtick);
}

function ticksCollide(plot) {
  const boxes = [...plot.querySelectorAll(".xtick text")].map((text) => text.getBoundingClientRect());
  return boxes.some((box, index) => index && box.left < boxes[index - 1].right + 4);
}

// A tick for each day, month or year gives way to every second or third, if there is no room.
function thinTicks(plot, step) {
  for (let times = 2; step && times <= 12 && ticksCollide(plot); times++) {
    const dtick = typeof step === "number" ? step * times : `M${step.slice(1) * times}`;
    Plotly.relayout(plot, { "xaxis.dtick": dtick, "xaxis.tickangle": 0 });
  }
}

function fit() {
  for (const plot of plots) {
    if (plot.layout && plot.clientWidth && plot.layout.width !== plot.clientWidth) plot.redraw();
  }
}

function setPrinting(printing) {
  document.body.classList.toggle("printing", printing);
  fit();
}

addEventListener("resize", fit);
addEventListener("beforeprint", () => setPrinting(true));
addEventListener("afterprint", () => setPrinting(false));

// Links to anchors would leave the page inside a notebook's frame.
for (const link of document.querySelectorAll("nav a")) {
  link.addEventListener("click", (event) => {
    event.preventDefault();
    document.querySelector(link.hash).scrollIntoView();
  });
}

(async () => {
  for (const plot of plots) {
    await draw(plot).catch(console.error);
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.drawn = plots.length;
})();
