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
  await Plotly.newPlot(plot, figure.data, layout, config);
}

function fit() {
  for (const plot of plots) {
    if (plot.layout && plot.clientWidth && plot.layout.width !== plot.clientWidth) {
      Plotly.relayout(plot, { width: plot.clientWidth });
    }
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
