"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const RAMP = [[215, 48, 39], [240, 190, 60], [26, 152, 120]];
let problem;

// Plotly reads labels as markup.
const plain = (text) => text.replace(/[&<>$]/g, (c) => `&#${c.charCodeAt(0)};`);
const number = (value) => value.toLocaleString("en", { maximumSignificantDigits: 8 });

function plot(element, traces, x, y, height, more = {}) {
  const layout = {
    height, margin: { l: 70, r: 10, t: 28, b: 45 }, hovermode: "closest", showlegend: true,
    xaxis: { title: { text: plain(x) }, type: more.log ? "log" : "-", automargin: true },
    yaxis: { title: { text: plain(y) }, automargin: true },
  };
  return Plotly.react(element, traces, layout, { displaylogo: false, responsive: true });
}

function showFronts() {
  const names = problem.objectives;
  const pairs = [[0, 1], [0, 2], [1, 2]].filter(([, b]) => b < Math.max(names.length, 2));
  for (const old of byId("fronts").children) Plotly.purge(old);
  byId("fronts").replaceChildren();
  for (const [a, b] of pairs) {
    const traces = problem.agents.map((agent, row) => ({
      name: plain(agent.label), mode: "markers", marker: { color: agent.colour, size: 7 },
      x: agent.points.map((p) => p[a]), y: agent.points.map((p) => p[b] ?? row + 1),
    }));
    if (problem.known.length) traces.push({
      name: "best known", mode: problem.knownIsFront ? "lines" : "markers", hoverinfo: "skip",
      line: { color: "black", width: 1 }, marker: { color: "black", symbol: "star", size: 9 },
      x: problem.known.map((p) => p[a]), y: problem.known.map((p) => p[b]),
    });
    const element = byId("fronts").appendChild(document.createElement("div"));
    plot(element, traces, names[a], names[b] ?? "agent", pairs.length > 1 ? 280 : 450);
    element.on("plotly_click", ({ points: [p] }) => showDesign(problem.agents[p.curveNumber], p.pointIndex));
  }
}

function colour(share) {
  const at = Math.min(Math.floor(2 * share), 1), part = 2 * share - at;
  return `rgb(${RAMP[at].map((c, k) => Math.round(c + part * (RAMP[at + 1][k] - c)))})`;
}

function shape(kind, attributes, hint) {
  const make = (name) => document.createElementNS(byId("map").namespaceURI, name);
  const element = make(kind);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.appendChild(make("title")).textContent = hint;
  byId("map").appendChild(element);
}

function showMap({ diameters, pressures, risers }) {
  const network = problem.network, places = [...network.places], ends = [...network.ends];
  for (const [link, site, x, y] of risers) {
    ends[link] = [ends[link][0], site];
    places[ends[link][0]] = [x, y];
  }
  const most = (values) => values.reduce((a, b) => Math.max(a, b));
  const [width, height] = [0, 1].map((k) => most(places.map((p) => p[k])) || 1);
  const scale = Math.min(570 / width, 370 / height);
  const at = places.map(([x, y]) => [300 + (x - width / 2) * scale, 200 - (y - height / 2) * scale]);
  const radius = Math.max(1, Math.min(6, 45 / Math.sqrt(at.length))), widest = most(diameters);
  const low = -most(pressures.map((p) => -p)), high = most(pressures), reached = new Set();
  ends.forEach(([a, b], link) => {
    if (diameters[link] < 0) return;
    reached.add(a).add(b);
    const [[x1, y1], [x2, y2]] = [at[a], at[b]], size = diameters[link] ? `: ${diameters[link]} mm` : "";
    shape("line", { x1, y1, x2, y2, "stroke-width": 0.6 + 7 * diameters[link] / widest }, network.links[link] + size);
  });
  for (const node of reached) {
    const [x, y] = at[node], name = network.nodes[node], pressure = pressures[node];
    if (pressure === undefined) shape("rect", { x: x - 6, y: y - 6, width: 12, height: 12 }, name);
    else shape("circle", { cx: x, cy: y, r: radius, fill: colour((pressure - low) / (high - low || 1)) }, `${name}: ${pressure / 10} m`);
  }
  byId("least").textContent = `${low / 10} m`;
  byId("most").textContent = `${high / 10} m`;
}

function showDesign(agent, point) {
  const design = agent?.designs[point];
  byId("map").replaceChildren();
  byId("legend").hidden = !design;
  byId("levels").hidden = !design?.levels?.length;
  byId("speeds").hidden = !design?.speeds?.length;
  byId("design").textContent = "No median run found a feasible design.";
  if (!design) return;
  const values = problem.objectives.map((name, k) => `${name} ${number(agent.points[point][k])}`);
  byId("design").textContent = `${agent.label}, seed ${agent.seed}, design ${agent.index[point]}: ${values.join(", ")}`;
  showMap(design);
  for (const [id, names, title, form] of [["levels", "tanks", "level (m)", "linear"], ["speeds", "pumps", "pump speed", "hv"]]) {
    if (byId(id).hidden) continue;
    const lines = design[id].map((y, k) => ({ x: design.hours, y, name: plain(problem.network[names][k]), mode: "lines", line: { shape: form } }));
    plot(id, lines.filter((line) => line.y), "hours from the start", title, 210);
  }
}

function showConvergence() {
  const indicator = byId("indicator").value;
  for (const axis of ["evaluations", "seconds"]) {
    const traces = problem.agents.flatMap(({ label, colour, curves }) => {
      const [x, low, median, high] = curves[indicator][axis];
      const banded = (values) => values.filter((_, k) => low[k] !== null && high[k] !== null);
      const common = { mode: "lines", legendgroup: label };
      return [
        { ...common, x: [...banded(x), ...banded(x).reverse()], y: [...banded(low), ...banded(high).reverse()],
          fill: "toself", fillcolor: `${colour}33`, line: { width: 0 }, showlegend: false, hoverinfo: "skip" },
        { ...common, x, y: median, name: plain(label), line: { color: colour } },
      ];
    });
    plot(axis, traces, axis, indicator === "best" ? problem.objectives[0] : data.indicators[indicator], 330, { log: true });
  }
}

function showProblem() {
  problem = data.problems[byId("problem").selectedIndex];
  byId("note").textContent = problem.note;
  byId("assumptions").replaceChildren(...problem.assumptions.map((text) =>
    Object.assign(document.createElement("li"), { textContent: `Assumed: ${text}` })));
  const offered = Object.keys(data.indicators).filter((name) => name in problem.agents[0].curves);
  byId("indicator").replaceChildren(...offered.map((name) => new Option(data.indicators[name], name)));
  showFronts();
  showDesign(problem.agents.find((agent) => agent.designs.length), 0);
  showConvergence();
}

byId("ramp").style.background = `linear-gradient(to right, ${[0, 0.5, 1].map(colour)})`;
byId("problem").replaceChildren(...data.problems.map(({ name }) => new Option(name)));
byId("problem").onchange = showProblem;
byId("indicator").onchange = showConvergence;
showProblem();
