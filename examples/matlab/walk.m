function walk(rig, seconds)
  % A tracker: it reports two users twenty times a second, and prints where the pinches go.
  %
  %   walk(Pinchloop('udp://127.0.0.1:5558'), 10)

  started = tic;
  for step = 1:round(20 * seconds)
    t = toc(started);
    rig.send_positions({'cart', 'desk'}, [15 + 4 * cos(t / 4), 4 * sin(t / 4); 5, -2]);
    pause(0.05);
    if mod(step, 10) == 0
      state = rig.status();
      fprintf('%s: slots %s, MSE %.4f\n', state.status, mat2str(state.actual'), state.mse);
    end
  end
end
