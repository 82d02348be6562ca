// `require('electron')` for a whole shell that runs under plain Node. Pages' text and dialogs go to stdout.
// Lines on stdin stand for the user: `reload URL` and `quit`. Each dialog gets its first button.
const { createInterface } = require('node:readline');
const { createElectron } = require('./create.cjs');

const electron = createElectron({
  onText: (text) => process.stdout.write(text),
  answer({ message, buttons }) {
    console.log(`dialog: ${message} [${buttons[0]}]`);
    return 0;
  },
});

createInterface({ input: process.stdin }).on('line', (line) => {
  const [command, url] = line.split(' ');
  if (command === 'reload') electron.windows[0].loadURL(url);
  else electron.app.emit('window-all-closed') || electron.app.quit();
});

module.exports = electron;
