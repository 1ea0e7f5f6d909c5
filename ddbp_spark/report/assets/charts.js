// Loads the page's data and the chart library, and draws charts. No user's text goes into a chart.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const BLUE = "#0072b2", ORANGE = "#d55e00", GREY = "#6b7785";

async function unpack(base64) {
  const text = atob(base64), bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Response(stream).text();
}

const library = unpack(data.library).then(code => {
  document.head.append(Object.assign(document.createElement("script"), { textContent: code }));
});

// `x` and `y` are Plotly's axes, each with a `title` as plain text.
async function draw(element, traces, x, y) {
  await library;
  const axis = ({ title, ...rest }) =>
    ({ title: { text: title, standoff: 6 }, automargin: true, zeroline: false, ...rest });
  const layout = {
    xaxis: axis(x),
    yaxis: axis({ rangemode: "tozero", ...y }),
    colorway: [BLUE, ORANGE, GREY],
    font: { family: "system-ui, sans-serif", size: 12 },
    margin: { l: 40, r: 10, t: 30, b: 40 },
    legend: { orientation: "h", y: 1.02, yanchor: "bottom", traceorder: "normal", font: { size: 11 } },
    hovermode: "x unified",
    // On a phone, a drag must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
  };
  await Plotly.react(element, traces, layout, { displayModeBar: false, responsive: true });
}

// Each of the page's fixed charts is drawn when it comes near the screen.
const watcher = new IntersectionObserver(entries => {
  for (const { target, isIntersecting } of entries) {
    if (!isIntersecting) continue;
    watcher.unobserve(target);
    const { traces, x, y } = JSON.parse(target.dataset.chart);
    draw(target, traces, { title: x }, { title: y });
  }
}, { rootMargin: "300px" });
document.querySelectorAll("[data-chart]").forEach(chart => watcher.observe(chart));
