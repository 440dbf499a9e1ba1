"use strict";
const plots = JSON.parse(document.getElementById("data").textContent);
for (const [name, { data, layout }] of Object.entries(plots)) {
  Plotly.newPlot(`${name}-plot`, data, layout, {
    displaylogo: false, responsive: true, modeBarButtonsToRemove: ["select2d", "lasso2d"],
  });
}

for (const box of document.querySelectorAll("input[type=search]")) {
  const rows = box.nextElementSibling.querySelectorAll("tbody tr");
  box.oninput = () => {
    const wanted = box.value.trim().toLowerCase();
    for (const row of rows) row.hidden = !row.textContent.toLowerCase().includes(wanted);
  };
}
