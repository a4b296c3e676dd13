classdef Pinchloop < handle
  % A client of the pinchloop daemon, for MATLAB and Octave.
  %
  %   rig = Pinchloop('udp://127.0.0.1:5558');  % needs no toolbox; the rig file sets [network] updates_udp
  %   rig = Pinchloop('tcp://127.0.0.1:5555', 'tcp://127.0.0.1:5557');  % updates, commands: Octave's zeromq package
  %
  % Slots count from 0, as everywhere in pinchloop. NaN stands for a lost fix, or for a pinch that is in no slot.

  properties
    source = '';    % names this sender, where there are several
    timeout_s = 2;
  end

  properties (Access = private)
    is_udp
    socket
    address         % where questions go
    seq = 0;
  end

  methods
    function self = Pinchloop(updates, commands)
      updates = char(updates);
      self.is_udp = strncmp(updates, 'udp://', 6);
      if self.is_udp
        parts = regexp(updates, '^udp://(.+):(\d+)$', 'tokens', 'once');
        self.address = javaObject('java.net.InetSocketAddress', parts{1}, int32(str2double(parts{2})));
        self.socket = javaObject('java.net.DatagramSocket');
      else
        pkg('load', 'zeromq');
        self.address = char(commands);
        % An XPUB hears the daemon subscribe. A PUB would lose its first updates in silence.
        self.socket = zmq_socket(ZMQ_XPUB);
        zmq_connect(self.socket, updates);
        self.await(self.socket, updates);
      end
    end

    function send_positions(self, ids, xyz)
      % ids: K numbers, or a cell of K names.  xyz: K-by-2 or K-by-3, in the rig file's [tracking] frame.
      users = struct('id', {ids}, 'x', xyz(:, 1), 'y', xyz(:, 2));
      if size(xyz, 2) > 2
        users.z = xyz(:, 3);
      end
      self.send(struct('type', 'positions', 'users', users), []);
    end

    function send_csi(self, ids, gain, slots, noise_var)
      % gain: M-by-K at slots, or M-by-L-by-K with slots = [].  With noise_var, gain is as received, in any unit.
      message = struct('type', 'csi', 'users', {ids}, 'slots', {num2cell(double(slots(:)'))}, ...
                       'dtype', 'complex128', 'order', 'column-major');
      if nargin > 4
        message.noise_var = double(noise_var);
      end
      pairs = double([real(gain(:)), imag(gain(:))]');
      self.send(message, typecast(pairs(:)', 'uint8'));
    end

    function send_result(self, values)
      % values: a struct of what the lab measured, such as struct('evm_db', -19.5).
      self.send(struct('type', 'result', 'values', values), []);
    end

    function state = status(self)
      state = self.command('status');
    end

    function state = command(self, name, varargin)
      % For example command('stop'), command('move', 'slots', [3 11 NaN 27]) or command('mark', 'label', 'door open').
      % UDP takes only 'status'.
      question = unicode2native(jsonencode(struct('command', name, varargin{:})), 'UTF-8');
      reply = jsondecode(native2unicode(self.ask(question), 'UTF-8'));
      if ~reply.ok
        error('pinchloop:refused', '%s', reply.error);
      end
      state = reply.state;
    end
  end

  methods (Access = private)
    function send(self, message, binary)
      self.seq = self.seq + 1;
      message.seq = self.seq;
      message.source = self.source;
      if exist('OCTAVE_VERSION', 'builtin')
        message.t = time();
      else
        message.t = posixtime(datetime('now', 'TimeZone', 'UTC'));
      end
      json = unicode2native(jsonencode(message), 'UTF-8');
      if self.is_udp
        self.send_datagram(self.socket, [json, uint8(0), binary]);
      elseif isempty(binary)
        zmq_send(self.socket, json);
      else
        zmq_send(self.socket, json, ZMQ_SNDMORE);
        zmq_send(self.socket, binary);
      end
    end

    function reply = ask(self, question)
      % A socket of its own, so that an answer which comes too late is not taken for the next one's.
      if self.is_udp
        caller = javaObject('java.net.DatagramSocket');
        closer = onCleanup(@() caller.close());
        caller.connect(self.address);
        caller.setSoTimeout(int32(1000 * self.timeout_s));
        self.send_datagram(caller, question);
        packet = javaObject('java.net.DatagramPacket', zeros(1, 65507, 'int8'), int32(65507));
        try
          caller.receive(packet);
        catch
          self.give_up('the UDP endpoint, which the rig file must set as [network] updates_udp,');
        end
        bytes = packet.getData();
        reply = typecast(reshape(bytes(1:packet.getLength()), 1, []), 'uint8');
      else
        caller = zmq_socket(ZMQ_REQ);
        closer = onCleanup(@() zmq_close(caller));
        zmq_connect(caller, self.address);
        zmq_send(caller, question);
        reply = self.await(caller, self.address);
      end
    end

    function send_datagram(self, socket, bytes)
      if numel(bytes) > 65507
        error('pinchloop:size', 'A datagram holds 65,507 bytes, not %d. Send fewer users in each.', numel(bytes));
      end
      socket.send(javaObject('java.net.DatagramPacket', typecast(bytes, 'int8'), int32(numel(bytes)), self.address));
    end

    function bytes = await(self, socket, where)
      if ~zmq_poll(socket, 1000 * self.timeout_s)
        self.give_up(where);
      end
      bytes = zmq_recv(socket, 2^20);
    end

    function give_up(self, where)
      error('pinchloop:timeout', 'No daemon answered at %s in %g s. Start `pinchloop run`.', where, self.timeout_s);
    end
  end
end
