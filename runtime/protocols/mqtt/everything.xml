<!-- Each element of this protocol, in each of the forms that take different attributes. -->
<plant>
  <links>
    <mqtt name="broker" host="127.0.0.1:3"><device name="plug" availability-topic="plug/status"/></mqtt>
  </links>
  <tags>
    <tag name="topic" link="broker" topic="a"/>
  </tags>
  <servers>
    <mqtt host="127.0.0.1:5"><publish topic="b">{topic}</publish></mqtt>
  </servers>
</plant>
