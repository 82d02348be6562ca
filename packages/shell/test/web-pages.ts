// Ways in which a page can begin. `|` marks where the shell's script belongs.
const utf16 = (text) => Buffer.from(`\ufeff${text}`, 'utf16le');

export const ENCODINGS = {
  'UTF-8': (text) => Buffer.from(text),
  'UTF-8 with a mark': (text) => Buffer.from(`\ufeff${text}`),
  'UTF-16LE': utf16,
  'UTF-16BE': (text) => utf16(text).swap16(),
};

export const OPENINGS = [
  '<!doctype html>|<html lang="fr"><head>',
  '\r\n\t<!DOCTYPE html PUBLIC "-//W3C//DTD HTML 4.01//EN" "http://www.w3.org/TR/html4/strict.dtd">|',
  '<!-- é <head> <script> <!doctype x> --><!---->\n<!doctype html>|',
  '<!--><!---><!-- a --!><!DocType html>|<!-- b -->',
  '<?xml version="1.0"?><![endif]></ ><!doctype html>|',
  '<!--[if IE]><html><![endif]-->|<html lang="fr"><body>',
  '|text <!doctype html>',
  '|<header title="<head>">',
  '|',
];
