import { h } from './dom.js';
import { icon } from './parts/icons.js';

const STORAGE_KEY = 'postern.theme';
const root = document.documentElement;

export function restoreTheme(): void {
  try {
    root.dataset.theme = localStorage.getItem(STORAGE_KEY) ?? '';
  } catch {
    // With storage switched off, the system's theme holds.
  }
}

function switchTheme(): void {
  const system = matchMedia('(prefers-color-scheme: dark)').matches ? 'dark' : 'light';
  const next = (root.dataset.theme || system) === 'dark' ? 'light' : 'dark';
  // Switching back to the system's theme follows the system again.
  root.dataset.theme = next === system ? '' : next;
  try {
    localStorage.setItem(STORAGE_KEY, root.dataset.theme);
  } catch {
    // With storage switched off, the choice lasts until the page is loaded again.
  }
}

export function themeButton(): HTMLElement {
  const label = 'Switch between light and dark';
  return h(
    'button',
    { className: 'button icon-only', title: label, ariaLabel: label, onclick: switchTheme },
    icon('theme'),
  );
}
