// Lays two of the page's pictures over each other. Names are only ever handled as text.
"use strict";
const [slider, stage, split, quantity] = ["slider", "stage", "split", "quantity"].map((id) =>
  document.getElementById(id),
);
const galleries = [...document.querySelectorAll("[data-quantity]")];
const sides = ["left", "right"].map((id) => ({
  menu: document.getElementById(id),
  image: stage.querySelector(`img.${id}`),
  caption: stage.querySelector(`span.${id}`),
}));

function show() {
  const gallery = galleries[quantity.selectedIndex];
  const pictures = [...gallery.querySelectorAll("img[data-method]")];
  for (const { menu, image, caption } of sides) {
    // The input and the reference have no ratio image.
    const of = (option) => pictures.find((each) => each.dataset.method === option.value);
    for (const option of menu.options) option.disabled = !of(option);
    if (menu.selectedOptions[0].disabled) menu.value = pictures.at(-1).dataset.method;
    const { src, alt } = of(menu.selectedOptions[0]);
    Object.assign(image, { src, alt });
    caption.textContent = menu.value;
  }
  slider.querySelector(".key").replaceWith(gallery.querySelector(".key").cloneNode(true));
}

function move() {
  stage.style.setProperty("--split", `${split.value}%`);
}

for (const menu of slider.querySelectorAll("select")) menu.addEventListener("change", show);
split.addEventListener("input", move);
show();
move();
slider.hidden = false;
